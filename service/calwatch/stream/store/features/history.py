"""Each monitor's feature history in Redis: a hash with a field for each day, and an index of those days."""

from collections.abc import Mapping, Sequence

from redis import Redis

from calwatch.events.times import DAY
from calwatch.monitoring.features.blocks import FeatureBlock
from calwatch.monitoring.features.history import FeatureHistory
from calwatch.monitoring.features.judging import HISTORY_DAYS
from calwatch.monitoring.verdicts.containment import Attempt
from calwatch.stream.store.features.spellings import read_spellings
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.results.writing import oldest_kept
from calwatch.stream.store.step import Step

# A diagnosis looks at what moved around a change, which may have begun a year or two before its alarm.
_MOST_DAYS_KEPT = 3 * 365
# One command fetches this many days, so that it holds up no other client of Redis for long.
_DAYS_PER_FETCH = 64


def read_feature_history(
    redis: Redis, keys: Keys, monitor: str, feature_keys: Sequence[str] = (), *, is_strict: bool = False
) -> FeatureHistory:
    """Open a monitor's history, which reads each day when it is first needed.

    With the first it reads the spellings of `feature_keys`. Unless it `is_strict`, a damaged day is taken as
    one without patients, so that features can never keep an alarm from being raised.
    """
    unread_keys = list(feature_keys)

    def load(days: Sequence[int]) -> list[FeatureBlock | None]:
        history.spellings.update(read_spellings(redis, keys, unread_keys))
        unread_keys.clear()
        unpack = FeatureBlock.from_bytes if is_strict else _unless_damaged
        return [unpack(data) if data else None for data in _fetch(redis, keys, monitor, days)]

    history = FeatureHistory(load)
    return history


def stored_days(step: Step, monitor: str) -> dict[int, FeatureBlock]:
    """Read all the days of a monitor's history that are not damaged."""
    days = list(map(int, step.redis.zrangebyscore(step.keys.feature_days(monitor), "-inf", "+inf")))
    stored = zip(days, _fetch(step.redis, step.keys, monitor, days), strict=True)
    return {day: block for day, data in stored if data and (block := _unless_damaged(data))}


def save_days(step: Step, monitor: str, blocks: Mapping[int, FeatureBlock]) -> None:
    """Write some days of a monitor's history, as part of the step's transaction."""
    days = list(blocks)
    packed = [block.to_bytes() for block in blocks.values()]
    step.write_rows("HSET", step.keys.feature_history(monitor), days, packed)
    step.write_rows("ZADD", step.keys.feature_days(monitor), days, days)


def forget_days_before(step: Step, monitor: str, day: int) -> None:
    """Delete the days of a monitor's history that are earlier than one."""
    days = step.redis.zrangebyscore(step.keys.feature_days(monitor), "-inf", f"({day}")
    step.write_rows("HDEL", step.keys.feature_history(monitor), days)
    step.write_rows("ZREM", step.keys.feature_days(monitor), days)


def forget_feature_history(step: Step, monitor: str) -> None:
    """Delete all of a monitor's history, and the warnings that came of it. The counting goes on."""
    step.writes.delete(step.keys.feature_history(monitor), step.keys.feature_days(monitor))
    if progress := step.state.monitors[monitor].features:
        progress.judged = None
        progress.shifts = []
        progress.has_failed = False


def expire_feature_history(step: Step, monitor: str, now: int, keep: int) -> None:
    """Delete the days that are too old at the event time `now`. `keep` is how long results are kept."""
    progress = step.state.monitors[monitor].features
    if progress is None:
        return
    # The days that the warnings rest on stay in any case.
    cutoff = oldest_kept(now, max(HISTORY_DAYS * DAY, min(keep, _MOST_DAYS_KEPT * DAY))) // DAY
    if cutoff > progress.expired_before:
        progress.expired_before = cutoff
        forget_days_before(step, monitor, cutoff)


def _fetch(redis: Redis, keys: Keys, monitor: str, days: Sequence[int]) -> list[bytes | None]:
    parts = (days[start : start + _DAYS_PER_FETCH] for start in range(0, len(days), _DAYS_PER_FETCH))
    key = keys.feature_history(monitor)
    return [data for part in parts for data in redis.execute_command("HMGET", key, *part)]


def _unless_damaged(data: bytes) -> FeatureBlock | None:
    with Attempt("reviewing"):
        return FeatureBlock.from_bytes(data)
    return None
