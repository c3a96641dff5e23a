"""Whether a Redis is set up to keep what it is given."""

from typing import Any

from redis import ReadOnlyError, Redis, ResponseError

from calwatch.errors import ServiceError
from calwatch.stream.outages import cause_of


def refuse_unfit(redis: Redis) -> None:
    """A replica takes no write, and an evicted key would take patients away without a trace."""
    if _info(redis, "replication").get("role") == "slave":
        raise ServiceError(cause_of(ReadOnlyError()))
    info = _info(redis, "memory")
    if info.get("maxmemory") and str(info.get("maxmemory_policy")).startswith("allkeys"):
        raise ServiceError(
            f"Redis may evict state under maxmemory-policy {info['maxmemory_policy']}: set it to noeviction"
        )


def try_writing(redis: Redis, key: str) -> None:
    """Raise what a write would, as on a replica that withholds INFO. It is only queued, and never run."""
    connection = redis.connection_pool.get_connection()
    try:
        for command in (("MULTI",), ("SET", key, "")):
            connection.send_command(*command)
            connection.read_response()
    finally:
        connection.disconnect()
        redis.connection_pool.release(connection)


def memory(redis: Redis) -> tuple[int, int]:
    """Bytes in use, and `maxmemory`. Either is 0 if there is none or it is withheld."""
    info = _info(redis, "memory")
    return info.get("used_memory", 0) - info.get("mem_not_counted_for_evict", 0), info.get("maxmemory", 0)


def lacks_append_only_file(redis: Redis) -> bool:
    return _info(redis, "persistence").get("aof_enabled") == 0


def _info(redis: Redis, section: str) -> dict[str, Any]:
    try:
        return dict(redis.info(section))
    except ResponseError:
        # Some hosts and ACLs withhold INFO.
        return {}
