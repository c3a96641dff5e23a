"""Waiting out a server: what cannot be done now is tried again, and said once."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from kafka.errors import KafkaError
from redis import Redis
from redis.exceptions import NoPermissionError, OutOfMemoryError, ReadOnlyError, RedisError, WatchError

from calwatch.errors import RegistryError

log = logging.getLogger(__name__)

# The two tasks that every worker repeats, whether or not it has anything to do.
REACH_KAFKA = "reach Kafka"
REACH_REDIS = "reach Redis"


class MissingTopicError(KafkaError):  # type: ignore[misc]
    """Kafka does not have the topic that is this error's argument."""


def cause_of(error: Exception) -> str:
    """A server's failure in a few words. Redis errors quote their command, so their text is not used."""
    if isinstance(error, RegistryError):
        return str(error)
    if isinstance(error, OutOfMemoryError):
        return "Redis is out of memory; raise its maxmemory"
    if isinstance(error, MissingTopicError):
        return f"Kafka has no topic {error.args[0]}"
    if isinstance(error, ReadOnlyError):
        return "Redis is a replica; point redis.url at the primary, or set redis.sentinel"
    if isinstance(error, NoPermissionError):
        return "Redis denies a command; see docs/recipes/security.md for the ACL rule"
    server = "Redis" if isinstance(error, RedisError) else "Kafka"
    return f"{server} failed ({type(error).__name__})"


class Outages:
    """The tasks of one worker that are failing, and why. A task is named so as to follow "cannot"."""

    def __init__(self, redis: Redis) -> None:
        self._pool = redis.connection_pool
        self._causes: dict[str, str] = {}

    @property
    def reason(self) -> str | None:
        """Every failing task with its cause, in one line, or None if nothing is failing."""
        # Other threads change the causes meanwhile.
        causes = self._causes.copy()
        return "; ".join(f"cannot {task}: {cause}" for task, cause in causes.items()) or None

    def __contains__(self, task: str) -> bool:
        return task in self._causes

    @contextmanager
    def tolerate(self, task: str) -> Iterator[None]:
        """Swallow a server's failure or a lost race. The caller has changed nothing, and must try again."""
        try:
            yield
        except WatchError:
            pass
        except (RedisError, KafkaError, RegistryError) as error:
            if isinstance(error, ReadOnlyError):
                # The address may lead to a new primary by now. A connection that is in use stays, since
                # it would be opened again without its WATCH: its own write will be refused.
                self._pool.disconnect(inuse_connections=False)
            if task not in self._causes:
                log.warning(f"cannot {task}; trying again", extra={"cause": cause_of(error)})
            self._causes[task] = cause_of(error)
        else:
            if self._causes.pop(task, None):
                log.info(f"able to {task} again")
