"""Keeps the JSON of each monitor's long series: its chart's points, and its scores over time.

They are most of the cost of `/api/monitors`, and change about once a day. Each is kept under a hash of the
stored bytes that it was made from, so none can be stale. No verdict or warning is ever kept.
"""

from collections.abc import Callable, Mapping, Sequence
from hashlib import sha256
from typing import Any

from redis import Redis

from calwatch.config import Config, MonitorConfig
from calwatch.events.status import MonitorStatus
from calwatch.events.times import DAY
from calwatch.monitoring.scores.history import DAYS_PER_BLOCK, ScoreBlock, ScoreHistory
from calwatch.monitoring.scores.intervals import scores_over_time
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.packing import unpack_point
from calwatch.stream.store.state import JoinState

SERIES_FIELDS = {"chart", "scores", "versions"}
"""The fields of a status that `SeriesCache.members` writes."""


class SeriesCache:
    """Several threads may use it at once. At worst they then make the same text twice."""

    def __init__(self, redis: Redis, config: Config) -> None:
        self._redis = redis
        self._keys = Keys(config.kafka.group)
        self._min_cell = config.min_cell
        self._kept: dict[tuple[str, str], tuple[bytes, str]] = {}
        """For a monitor's name and one of its series, the hash of its source and its JSON."""

    def members(self, monitor: MonitorConfig, state: JoinState, points: Sequence[bytes]) -> str:
        """Write the `SERIES_FIELDS` of a monitor's status as members of a JSON object, with no braces."""
        entry = state.monitors.get(monitor.name)
        blocks = self._score_blocks(monitor.name, entry.score_blocks if entry else [])
        now = state.clocks["predictions"].time

        def chart() -> dict[str, Any]:
            return {"chart": [unpack_point(point) for point in points]}

        def scores() -> dict[str, Any]:
            score_history = ScoreHistory(blocks, lambda number: ScoreBlock.from_bytes(blocks[number]))
            intervals, versions = scores_over_time(score_history, monitor, now, self._min_cell)
            return {"scores": intervals, "versions": versions}

        chart_json = self._json((monitor.name, "chart"), b"\0".join(points), chart)
        scores_json = self._json((monitor.name, "scores"), _days_before(now // DAY, blocks), scores)
        return f"{chart_json},{scores_json}"

    def _score_blocks(self, monitor: str, numbers: Sequence[int]) -> dict[int, bytes]:
        """Read those of a monitor's blocks of scores that are still stored."""
        fields = [str(number) for number in numbers]
        stored = self._redis.hmget(self._keys.score_history(monitor), fields) if fields else []
        return {number: data for number, data in zip(numbers, stored, strict=True) if data is not None}

    def _json(self, key: tuple[str, str], source: bytes, make_fields: Callable[[], dict[str, Any]]) -> str:
        """Return the kept members if their source is the same, and otherwise make them anew."""
        digest = sha256(source).digest()
        kept_digest, text = self._kept.get(key, (b"", ""))
        if kept_digest != digest:
            fields = make_fields()
            text = MonitorStatus.model_construct(None, **fields).model_dump_json(include=set(fields))[1:-1]
            self._kept[key] = (digest, text)
        return text


def _days_before(today: int, blocks: Mapping[int, bytes]) -> bytes:
    """Return all that stored blocks say of the days before `today`, whose scores are not shown yet."""
    current, days = divmod(today, DAYS_PER_BLOCK)
    parts = [b"%d" % today]
    parts += [b"%d %b" % (number, blocks[number]) for number in sorted(blocks) if number < current]
    if current in blocks:
        block = ScoreBlock.from_bytes(blocks[current])
        tallies = {name: counts[:days] for name, counts in block.tallies.items()}
        seen = {name: bits % (1 << days) for name, bits in block.seen.items()}
        parts += [block.histogram[:days].tobytes(), repr((tallies, seen)).encode()]
    return b"\0".join(parts)
