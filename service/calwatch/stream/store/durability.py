"""Whether a Redis is set up to keep what it is given."""

from typing import Any

from redis import Redis, ResponseError

from calwatch.errors import ServiceError


def refuse_eviction(redis: Redis) -> None:
    """An evicted key would take patients away without a trace."""
    info = _info(redis, "memory")
    if info.get("maxmemory") and str(info.get("maxmemory_policy")).startswith("allkeys"):
        raise ServiceError(
            f"Redis may evict state under maxmemory-policy {info['maxmemory_policy']}: set it to noeviction"
        )


def lacks_append_only_file(redis: Redis) -> bool:
    return _info(redis, "persistence").get("aof_enabled") == 0


def _info(redis: Redis, section: str) -> dict[str, Any]:
    try:
        return dict(redis.info(section))
    except ResponseError:
        # Some hosts and ACLs withhold INFO.
        return {}
