"""Keeps a second installation out of the consumer group, where it would take partitions from the first.

Each worker has a random client id in Kafka, and keeps that id on a roll in its Redis. So a member of the
group that is not on the roll either works for another Redis, or has died and will soon be dropped.

One id for the whole installation would not do: a Redis that was restored from production's backup would have
it too, and one that was emptied would not.
"""

import logging
import secrets
import time
from contextlib import closing
from typing import Any

from kafka.errors import AuthorizationError, KafkaError
from redis import Redis

from calwatch.config.service import KafkaSettings
from calwatch.errors import ServiceError
from calwatch.stream.kafka.ends import Brokers
from calwatch.stream.kafka.refusals import group_in_use
from calwatch.stream.store.keys import Keys

log = logging.getLogger(__name__)
# `check` sets up no logging.
log.addHandler(logging.NullHandler())

_EARLIER_RELEASES = "calwatch"
"""The client id of every worker up to release 0.2.0, which kept no roll."""
_SESSIONS_OF_A_DEAD_MEMBER = 3
"""The brokers drop a dead member after one session timeout, or up to so many if the group rebalances."""
_MARGIN_SECONDS = 2.0
"""How much longer than the session timeout the brokers are given."""
_LOOK_EVERY_SECONDS = 0.25


class RollEntry:
    """One worker's place on the roll. It outlasts the worker for as long as its membership can."""

    def __init__(self, redis: Redis, settings: KafkaSettings) -> None:
        self.client_id = f"calwatch-{secrets.token_hex(6)}"
        self._redis = redis
        self._key = Keys(settings.group).worker(self.client_id)
        self._lasts = _SESSIONS_OF_A_DEAD_MEMBER * settings.session_timeout

    def renew(self) -> None:
        """Put the worker on the roll, or keep it there. A Redis that was emptied thus soon knows it again."""
        self._redis.set(self._key, "", px=self._lasts)


def refuse_shared_group(redis: Redis, settings: KafkaSettings) -> None:
    """Raise `ServiceError` if the consumer group has a living member that does not work for this Redis.

    It changes nothing. It returns at once unless some member is unknown. Only time tells whether that one is
    dead, so it then takes up to a session timeout, which joining the group would have taken too.
    """
    try:
        with closing(Brokers(settings)) as brokers:
            strangers = _lasting_strangers(redis, settings, brokers)
    except AuthorizationError:
        # Whoever may not see the group may not join it either, and the consumer says so.
        return
    except KafkaError as error:
        raise ServiceError(
            f"cannot ask Kafka who is in the consumer group {settings.group}: {type(error).__name__}"
        ) from None
    if strangers:
        hosts = sorted({member["client_host"].lstrip("/") for member in strangers})
        raise group_in_use(settings.group, len(strangers), hosts)


def _lasting_strangers(redis: Redis, settings: KafkaSettings, brokers: Brokers) -> list[dict[str, Any]]:
    """Return the unknown members that are still in the group when a dead one would have been dropped."""
    patience = settings.session_timeout.total_seconds() + _MARGIN_SECONDS
    began = time.monotonic()
    stable_since = began
    group = brokers.group()
    strangers = _strangers(redis, settings, group)
    if strangers:
        log.info("waiting to see whether the consumer group's unknown members are alive")
    while strangers:
        now = time.monotonic()
        if group["group_state"] != "Stable":
            stable_since = now
        if now > min(stable_since + patience, began + _SESSIONS_OF_A_DEAD_MEMBER * patience):
            break
        time.sleep(_LOOK_EVERY_SECONDS)
        group = brokers.group()
        strangers = _strangers(redis, settings, group)
    return strangers


def _strangers(redis: Redis, settings: KafkaSettings, group: dict[str, Any]) -> list[dict[str, Any]]:
    """Return those of the group's members for which Redis has no sign of life."""
    keys = Keys(settings.group)

    def sign_of_life(client_id: str) -> str:
        # The only trace that an earlier release's workers leave is that one of them holds the lease.
        return keys.lease if client_id == _EARLIER_RELEASES else keys.worker(client_id)

    return [member for member in group["members"] if not redis.exists(sign_of_life(member["client_id"]))]
