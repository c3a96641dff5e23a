"""Wires a worker together: servers, formats, the stream and HTTP."""

import asyncio
import gc
import logging
import signal
from collections.abc import Callable

from redis import Redis
from threadpoolctl import threadpool_limits

from calwatch.cli.logs import configure_logging
from calwatch.config import Config
from calwatch.errors import CalwatchError, ServiceError
from calwatch.formats import record_decoder
from calwatch.stream.admin.reader import Reader, plain_errors
from calwatch.stream.connections import connect_redis
from calwatch.stream.kafka.decoding import Decoders
from calwatch.stream.kafka.topics import ensure_topics
from calwatch.stream.store.configuration import check_compatible, put_in_force
from calwatch.stream.store.durability import refuse_eviction
from calwatch.stream.worker import Worker
from calwatch.web.server import serving

log = logging.getLogger(__name__)


class _WorkerStatus(Reader):
    def __init__(self, redis: Redis, config: Config, ready: Callable[[], str | None]) -> None:
        super().__init__(redis, config)
        self._ready = ready

    def ready(self) -> str | None:
        return self._ready()


def serve(config: Config) -> None:
    """Run until SIGTERM or SIGINT."""
    redis = connect_redis(config.redis)
    with plain_errors():
        refuse_eviction(redis)
        config = check_compatible(redis, config)
    ensure_topics(config.kafka)
    configure_logging()
    # A fetch makes many short-lived objects and no cycles. At the default pace, collection would dominate.
    gc.freeze()
    gc.set_threshold(100_000, 20, 100)
    try:
        with threadpool_limits(1):
            asyncio.run(_run(config, redis))
    except CalwatchError:
        raise
    except Exception as error:
        # A traceback could quote a record. The log gives the place and leaves out the text.
        log.exception("the worker failed")
        raise ServiceError(f"the worker failed ({type(error).__name__}); nothing stored is lost") from None


async def _run(config: Config, redis: Redis) -> None:
    decoders = {
        topic: Decoders(record_decoder(topic, config), record_decoder(topic, config, native=True))
        for topic in config.kafka.topics.inputs
    }
    worker = Worker(config, redis, decoders)
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, worker.stop)
    async with serving(config, _WorkerStatus(redis, config, worker.ready)):
        with plain_errors():
            put_in_force(redis, config)
        log.info("serving", extra={"host": config.http.host, "port": config.http.port})
        await worker.run()
