"""A monitor's scores, counted by day.

It holds only sums and sets, so it depends on neither the order of the events nor their batches. Days are
numbered from 1970 in UTC, and kept in blocks, so that a step reads and writes only the latest.
"""

import json
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.events.inputs import match_key
from calwatch.events.times import DAY
from calwatch.feeds.profiles import Sighting

Counts = NDArray[np.int64]

BINS, _BIN_WIDTH, _LOWEST = 64, 0.25, -10.0
EDGES = _LOWEST + _BIN_WIDTH * np.arange(BINS + 1)
"""In log odds. The outer bins also take all that is beyond them, labels included. This is stored."""

_RISK_EDGES = expit(EDGES[1:-1])
_BLOCK, _MOST_NAMES = 32, 32


@dataclass
class ScoreBlock:
    histogram: NDArray[np.int32] = field(default_factory=lambda: np.zeros((_BLOCK, BINS), np.int32))
    tallies: dict[str, list[int]] = field(default_factory=dict)
    """By day: `flagged` among `thresholded`, `incomplete`, and `missing:` with each covariate."""
    seen: dict[str, int] = field(default_factory=dict)
    """A bit for each day: each version's tag and name, and each feed with each of its producers."""

    def to_bytes(self) -> bytes:
        text = json.dumps([self.tallies, self.seen]).encode()
        return zlib.compress(self.histogram.astype("<i4").tobytes() + text, 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        data = zlib.decompress(data)
        histogram = np.frombuffer(data, "<i4", _BLOCK * BINS).reshape(_BLOCK, BINS)
        return cls(histogram.copy(), *json.loads(data[histogram.nbytes :]))


@dataclass(frozen=True)
class DailyScores:
    """Consecutive days, of which the first has scores. Each array has a row for each."""

    first: int
    histogram: Counts
    tallies: dict[str, Counts]
    seen: dict[str, NDArray[np.bool_]]

    @property
    def scores(self) -> Counts:
        total: Counts = self.histogram.sum(axis=1)
        return total

    def tally(self, name: str) -> Counts:
        return self.tallies.get(name, np.zeros(len(self.histogram), np.int64))

    def named(self, kind: str) -> dict[str, NDArray[np.bool_]]:
        """The days of each producer of a feed, or of each sighting of another kind."""
        own = sorted(key for key, days in self.seen.items() if key.startswith(f"{kind}:") and days.any())
        return {key.partition(":")[2]: self.seen[key] for key in own}

    @cached_property
    def versions(self) -> dict[str, NDArray[np.bool_]]:
        """The days of each one whose name is known."""
        tagged = self.named("version")
        names = (key.partition(":")[2] for key in sorted(self.seen) if key.startswith("version-name:"))
        return {name[3:]: tagged[name[:3]] for name in names if name[:3] in tagged}


class ScoreHistory:
    """`load` gives any of the blocks that `numbers` lists."""

    def __init__(
        self, numbers: Iterable[int] = (), load: Callable[[int], ScoreBlock] = lambda _: ScoreBlock()
    ) -> None:
        self.numbers, self._load = set(numbers), load
        self._blocks: dict[int, ScoreBlock] = {}
        self.changed: dict[int, ScoreBlock] = {}
        self.failure: Exception | None = None
        """What `load` raised. It is the store's, and no fault of whoever asked."""

    def add(self, scores: Facts, rules: Rules, sign: int = 1) -> None:
        """Count these predictions, or with a `sign` of -1 take them back."""
        if not len(scores):
            return
        block, day = np.divmod(scores.time // DAY, _BLOCK)
        numbers = block.min() + np.flatnonzero(np.bincount(block - block.min()))
        row, rows = numbers.searchsorted(block) * _BLOCK + day, len(numbers) * _BLOCK
        cells = row * BINS + _RISK_EDGES.searchsorted(scores.value, "right")
        histograms = sign * np.bincount(cells, minlength=rows * BINS).reshape(-1, _BLOCK, BINS)
        tallies = {
            name: sign * np.bincount(row[among], minlength=rows).reshape(-1, _BLOCK)
            for name, among in _tallied(scores, rules).items()
        }
        for place, number in enumerate(numbers.tolist()):
            own = self._writable(number)
            own.histogram += histograms[place]
            for name, counts in tallies.items():
                own.tallies[name] = (counts[place] + own.tallies.get(name, 0)).tolist()

    def note(self, sightings: Iterable[Sighting], rules: Rules) -> None:
        feeds = dict.fromkeys(rules.treatments, "treatments")
        feeds |= dict.fromkeys(rules.outcomes, "outcomes") | {rules.model: "predictions"}
        for code, day, kind, name in sightings:
            if code in feeds:
                seen = self._writable(day // _BLOCK).seen
                key = f"{feeds[code] if kind == 'producer' else kind}:{name}"
                seen[key] = seen.get(key, 0) | 1 << day % _BLOCK
                if len(seen) > _MOST_NAMES:
                    del seen[max(seen)]

    def last_scored(self, before: int) -> int | None:
        for number in sorted((each for each in self.numbers if each * _BLOCK < before), reverse=True):
            counts = self._block(number).histogram[: before - number * _BLOCK].sum(axis=1)
            if len(days := np.flatnonzero(counts > 0)):
                return number * _BLOCK + int(days[-1])
        return None

    def days(self, start: int, end: int) -> DailyScores | None:
        """From the first score at or after the day `start` to the day before `end`. None if there is none."""
        numbers = range(start // _BLOCK, (end - 1) // _BLOCK + 1)
        blocks = [self._block(number) for number in numbers]
        if not blocks:
            return None
        origin = numbers[0] * _BLOCK
        # A retraction can take back a score that came before the monitor did.
        histogram = np.concatenate([block.histogram for block in blocks], dtype=np.int64).clip(0)
        if not len(scored := np.flatnonzero(histogram[start - origin : end - origin].any(axis=1))):
            return None
        first = start + int(scored[0])
        own, bits = slice(first - origin, end - origin), 1 << np.arange(_BLOCK)
        tallies = {
            name: np.ravel([block.tallies.get(name, [0] * _BLOCK) for block in blocks])[own].clip(0)
            for name in {name for block in blocks for name in block.tallies}
        }
        seen = {
            key: (np.array([[block.seen.get(key, 0)] for block in blocks]) & bits).ravel()[own] > 0
            for key in {key for block in blocks for key in block.seen}
        }
        return DailyScores(first, histogram[own], tallies, seen)

    def _block(self, number: int) -> ScoreBlock:
        if number not in self._blocks:
            try:
                self._blocks[number] = self._load(number) if number in self.numbers else ScoreBlock()
            except Exception as error:
                self.failure = error
                raise
        return self._blocks[number]

    def _writable(self, number: int) -> ScoreBlock:
        self.changed[number] = self._block(number)
        self.numbers.add(number)
        return self.changed[number]


def _tallied(scores: Facts, rules: Rules) -> dict[str, NDArray[np.bool_]]:
    found, texts, threshold = {}, scores.covariates, rules.monitor.threshold
    for key in map(match_key, rules.monitor.covariate_names):
        # Far quicker than parsing, and as sure: inside a JSON string the quotes would be escaped.
        entry = f"{json.dumps(key)}:"
        found[f"missing:{key}"] = np.fromiter((entry not in text for text in texts), bool, len(texts))
    if rules.covariates:
        found["incomplete"] = np.any([found[f"missing:{key}"] for key in rules.covariates], axis=0)
    if threshold is not None:
        found |= {"thresholded": np.ones(len(scores), bool), "flagged": scores.value >= threshold}
    return found


def quantiles(histogram: Counts, shares: Iterable[float]) -> list[float]:
    """As risks, taking each bin's scores to be spread evenly. The outer bins give 0 and 1.

    >>> [round(risk, 2) for risk in quantiles(np.bincount([0, 40, 40, 63]), [0.1, 0.5])]
    [0.0, 0.53]
    """
    below = np.append(0, histogram.cumsum())
    wanted = np.array(list(shares)) * below[-1]
    place = below.searchsorted(wanted).clip(1, BINS) - 1
    log_odds = EDGES[place] + _BIN_WIDTH * (wanted - below[place]) / histogram[place].clip(1)
    return list(map(float, expit(np.select([place == 0, place == BINS - 1], logit([0, 1]), log_odds))))
