"""Wires a worker together: servers, formats, the stream and HTTP."""

import asyncio
import gc
import logging
import signal

from redis import Redis
from threadpoolctl import threadpool_limits

from calwatch.cli.logs import configure_logging
from calwatch.config import Config
from calwatch.errors import CalwatchError, MonitorsChangedError, ServiceError
from calwatch.formats import RecordDecoder
from calwatch.stream.admin.going_on import after_a_command
from calwatch.stream.admin.reader import Reader, plain_errors
from calwatch.stream.connections import connect_redis
from calwatch.stream.kafka.decoding import Decoders
from calwatch.stream.kafka.registry import SchemaRegistry
from calwatch.stream.kafka.roll import refuse_shared_group
from calwatch.stream.kafka.topics import ensure_topics
from calwatch.stream.store.configuration import Resolved, check_compatible, put_in_force
from calwatch.stream.store.durability import refuse_unfit
from calwatch.stream.worker import Worker
from calwatch.web.access import refuse_empty_token
from calwatch.web.server import serving
from calwatch.wording.warnings import reason_for_refusal

log = logging.getLogger(__name__)


class _WorkerStatus(Reader):
    """What the HTTP routes answer from: the state in Redis, and this worker's own health."""

    def __init__(self, redis: Redis, config: Config, worker: Worker) -> None:
        super().__init__(redis, config)
        self._worker = worker

    def alive(self) -> str | None:
        return self._worker.alive()

    def ready(self) -> str | None:
        return self._worker.ready()


def open_store(config: Config) -> tuple[Redis, Resolved]:
    """Connect to Redis, and return it with the configuration to work under. It changes nothing.

    Raises a `CalwatchError` if a worker could not start with this Redis and this configuration.
    """
    refuse_empty_token(config.http)
    redis = connect_redis(config.redis)
    with plain_errors():
        refuse_unfit(redis)
        return redis, check_compatible(redis, config)


def decoders_of(config: Config) -> dict[str, Decoders]:
    """Make the decoders of each input topic: one for its configured format, and one for calwatch's JSON."""
    settings = config.kafka.schema_registry
    registry = SchemaRegistry(settings).schema if settings else None
    return {
        topic: Decoders(
            configured=RecordDecoder(topic, config, registry=registry),
            native=RecordDecoder(topic, config, native=True),
        )
        for topic in config.kafka.topics.inputs
    }


def serve(config: Config) -> None:
    """Run one worker until SIGTERM or SIGINT."""
    redis, in_force = open_store(config)
    ensure_topics(config.kafka)
    configure_logging()
    with plain_errors():
        refuse_shared_group(redis, config.kafka)
    for name, refusal in in_force.refused.items():
        log.warning("a change is refused", extra={"monitor": name, "cause": reason_for_refusal(refusal)})
    # A fetch makes many short-lived objects and no cycles. At the default pace, collection would dominate.
    gc.freeze()
    gc.set_threshold(100_000, 20, 100)
    try:
        with threadpool_limits(1):
            _run_until_stopped(config, in_force, redis)
    except CalwatchError:
        raise
    except Exception as error:
        # A traceback could quote a record. The log gives the place and leaves out the text.
        log.exception("the worker failed")
        raise ServiceError(f"the worker failed ({type(error).__name__}); nothing stored is lost") from None


def _run_until_stopped(wanted: Config, in_force: Resolved, redis: Redis) -> None:
    """Run a worker, and another in its place whenever a monitor is given its calendar chart or more codes.

    The chart goes on then, so nobody expects to have to start the workers again.
    """
    while True:
        try:
            return asyncio.run(_run(wanted, in_force.config, redis))
        except MonitorsChangedError:
            with plain_errors():
                renewed = after_a_command(redis, wanted, in_force)
            if renewed is None:
                raise
            log.info("starting again, since a monitor has been given its calendar chart or more codes")
            in_force = renewed


async def _run(wanted: Config, config: Config, redis: Redis) -> None:
    """Serve HTTP and do a worker's work.

    `wanted` is the configuration as it was given. `config` is the one to work under, in which a monitor
    keeps its stored defaults, and its stored settings if a change was refused.
    """
    worker = Worker(config, redis, decoders_of(config))
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, worker.stop)
    async with serving(config, _WorkerStatus(redis, config, worker)):
        # Only now, so that a worker which cannot get its port leaves Redis as it was.
        with plain_errors():
            put_in_force(redis, wanted)
        log.info("serving", extra={"host": config.http.host, "port": config.http.port})
        await worker.run()
