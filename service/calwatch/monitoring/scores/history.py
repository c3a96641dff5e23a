"""A monitor's score history: its model's scores, counted by day.

It holds only sums and sets, so it depends on neither the order of the events nor their batches. Days are
numbered from 1970 in UTC, and kept in blocks, so that a step of the join reads and writes only the latest.

Each day has three things:

- A **histogram** of its scores.
- **Tallies**, which count some of its scores. `thresholded` is those that came while the monitor had a
  threshold, and `flagged` those that reached it. `missing:NAME` is those that lacked a covariate or a
  group, and `incomplete` those that lacked any which an episode needs. Two more count patients: `patients`
  those who were scored that day, and `new-patients` those of them who had not been lately. `deaths.py` adds
  three of its own, and so does `mixing/`.
- **Sightings** of names. `FEED:NAME` is a producer of that feed, `version:HASH` a version of the model, and
  `version-name:HASHNAME` gives the name of such a version.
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
from calwatch.episodes.results.descriptions import has_value
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY, LONG_AGO
from calwatch.feeds.profiles import Sighting
from calwatch.monitoring.features.history import FeatureHistory
from calwatch.monitoring.scores.patients import DailyPatients, days_of_patients
from calwatch.results.masks import HASH_LENGTH

Counts = NDArray[np.int64]

# Stored blocks depend on these four numbers, so a change to any of them needs a migration.
BINS = 64
_BIN_WIDTH = 0.25
_LOWEST_LOG_ODDS = -10.0
DAYS_PER_BLOCK = 32

EDGES = _LOWEST_LOG_ODDS + _BIN_WIDTH * np.arange(BINS + 1)
"""The edges of a histogram's bins, in log odds. The outer bins also take all beyond them, labels included."""

# The inner edges as risks, so that a score is binned without taking its log odds.
_RISK_EDGES = expit(EDGES[1:-1])
# A block keeps sightings of at most so many names, so that a feed of ever new names cannot swell it.
_MOST_NAMES = 32


@dataclass
class ScoreBlock:
    """The part of a score history that is stored as one value: 32 consecutive days."""

    histogram: NDArray[np.int32] = field(default_factory=lambda: np.zeros((DAYS_PER_BLOCK, BINS), np.int32))
    """A row for each day, and a column for each bin."""
    tallies: dict[str, list[int]] = field(default_factory=dict)
    """Each tally's count on each day."""
    seen: dict[str, int] = field(default_factory=dict)
    """The days on which each name was sighted, as bits. The lowest bit is the block's first day."""

    def to_bytes(self) -> bytes:
        text = json.dumps([self.tallies, self.seen]).encode()
        return zlib.compress(self.histogram.astype("<i4").tobytes() + text, 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        data = zlib.decompress(data)
        histogram = np.frombuffer(data, "<i4", DAYS_PER_BLOCK * BINS).reshape(DAYS_PER_BLOCK, BINS)
        tallies, seen = json.loads(data[histogram.nbytes :])
        return cls(histogram.copy(), tallies, seen)


@dataclass(frozen=True)
class DailyScores:
    """Consecutive days of a score history. Every array has a row for each day."""

    first: int
    """The number of the first day, which has scores."""
    histogram: Counts
    tallies: dict[str, Counts]
    seen: dict[str, NDArray[np.bool_]]
    """Whether each name was sighted on each day."""

    @property
    def scores(self) -> Counts:
        """The number of scores on each day."""
        total: Counts = self.histogram.sum(axis=1)
        return total

    @cached_property
    def patients(self) -> DailyPatients:
        """The patients of each day. On a day that an earlier release counted, each score stands for one."""
        is_counted = self.tally("patients") > 0
        return DailyPatients(
            scored=np.where(is_counted, self.tally("patients"), self.scores),
            new=np.where(is_counted, self.tally("new-patients"), self.scores),
        )

    def tally(self, name: str) -> Counts:
        """One tally's count on each day. It is all zeros if no such tally was kept."""
        return self.tallies.get(name, np.zeros(len(self.histogram), np.int64))

    def named(self, kind: str) -> dict[str, NDArray[np.bool_]]:
        """The names of one kind that were sighted in these days, each with the days on which it was.

        `kind` is a feed, for its producers, or `version`, for the hashes of the model's versions.
        """
        prefix = f"{kind}:"
        keys = sorted(key for key, is_seen in self.seen.items() if key.startswith(prefix) and is_seen.any())
        return {key.removeprefix(prefix): self.seen[key] for key in keys}

    @cached_property
    def version_hashes(self) -> dict[str, NDArray[np.bool_]]:
        """The hashes of all the model's versions, each with the days on which it was sighted."""
        return self.named("version")

    @cached_property
    def versions(self) -> dict[str, NDArray[np.bool_]]:
        """The model's versions whose names are known, each with the days on which it was sighted."""
        days_by_hash = self.version_hashes
        versions = {}
        for key in sorted(self.seen):
            kind, _, hash_and_name = key.partition(":")
            short_hash = hash_and_name[:HASH_LENGTH]
            if kind == "version-name" and short_hash in days_by_hash:
                versions[hash_and_name[HASH_LENGTH:]] = days_by_hash[short_hash]
        return versions


class ScoreHistory:
    """All the days of one monitor. With no arguments it is empty, and lives in memory.

    For one that is stored, `numbers` lists its blocks, and `load` reads a block when it is first needed.
    Block 0 begins on 1 January 1970. The scores' `features` are summed and stored apart.
    """

    def __init__(
        self,
        numbers: Iterable[int] = (),
        load: Callable[[int], ScoreBlock] = lambda _: ScoreBlock(),
        features: FeatureHistory | None = None,
    ) -> None:
        self.features = features or FeatureHistory()
        self.numbers = set(numbers)
        self.changed: dict[int, ScoreBlock] = {}
        """The blocks that have been written to, by number. The store saves these."""
        self._failure: Exception | None = None
        self._load = load
        self._blocks: dict[int, ScoreBlock] = {}

    @property
    def failure(self) -> Exception | None:
        """The error that loading raised, if any. It is the store's fault, and must not fail the monitor."""
        return self._failure or self.features.failure

    def add(self, scores: Facts, rules: Rules, sign: int = 1) -> None:
        """Count these predictions, or with a `sign` of -1 take them back."""
        if not len(scores):
            return
        block_of_score, day_in_block = np.divmod(scores.time // DAY, DAYS_PER_BLOCK)
        # These are the distinct blocks, found without the sort that `np.unique` would make.
        first_block = block_of_score.min()
        numbers = first_block + np.flatnonzero(np.bincount(block_of_score - first_block))

        # Lay those blocks end to end, with a row for each day, so that one pass counts them all.
        row_count = len(numbers) * DAYS_PER_BLOCK
        row_of_score = numbers.searchsorted(block_of_score) * DAYS_PER_BLOCK + day_in_block
        cells = row_of_score * BINS + _RISK_EDGES.searchsorted(scores.value, "right")
        histograms = sign * np.bincount(cells, minlength=row_count * BINS).reshape(-1, DAYS_PER_BLOCK, BINS)
        tallies = {
            name: sign * np.bincount(row_of_score[counted], minlength=row_count).reshape(-1, DAYS_PER_BLOCK)
            for name, counted in _scores_by_tally(scores, rules).items()
        }

        for place, number in enumerate(numbers.tolist()):
            block = self._writable(number)
            block.histogram += histograms[place]
            for name, counts in tallies.items():
                block.tallies[name] = (counts[place] + block.tallies.get(name, 0)).tolist()

    def add_patients(
        self, patient: NDArray[np.uint64], time: Counts, since: int = LONG_AGO, sign: int = 1
    ) -> None:
        """Count the patients of some predictions from the day of `since` on, or take them back.

        They must be all the recent predictions of their patients.
        """
        days, is_new = days_of_patients(patient, time)
        is_counted = days >= since // DAY
        self.add_days("patients", days[is_counted], sign)
        self.add_days("new-patients", days[is_counted & is_new], sign)

    def add_days(self, name: str, days: Counts, sign: int, amounts: Counts | None = None) -> None:
        """Add `sign` to a tally for each of these days, which may repeat, or that many times its amount."""
        if not len(days):
            return
        first_block = int(days.min()) // DAYS_PER_BLOCK
        length = (int(days.max()) // DAYS_PER_BLOCK - first_block + 1) * DAYS_PER_BLOCK
        counts = np.bincount(days - first_block * DAYS_PER_BLOCK, amounts, length).astype(np.int64)
        by_block = counts.reshape(-1, DAYS_PER_BLOCK)
        for place in np.flatnonzero(by_block.any(axis=1)).tolist():
            tallies = self._writable(first_block + place).tallies
            tallies[name] = (sign * by_block[place] + tallies.get(name, 0)).tolist()

    def total(self, name: str, before: int) -> int:
        """Add up a tally over all the days before one."""
        return sum(
            sum(self._block(number).tallies.get(name, [])[: before - number * DAYS_PER_BLOCK])
            for number in self.numbers
            if number * DAYS_PER_BLOCK < before
        )

    def note(self, sightings: Iterable[Sighting], rules: Rules) -> None:
        """Record the producers and versions that were sighted with this monitor's model and codes."""
        feed_of_code = {
            **dict.fromkeys(rules.treatments, "treatments"),
            **dict.fromkeys(rules.outcomes, "outcomes"),
            rules.model: "predictions",
        }
        for code, day, kind, name in sightings:
            if code not in feed_of_code:
                continue
            key = f"{feed_of_code[code]}:{name}" if kind == "producer" else f"{kind}:{name}"
            number, day_in_block = divmod(day, DAYS_PER_BLOCK)
            seen = self._writable(number).seen
            seen[key] = seen.get(key, 0) | (1 << day_in_block)
            if len(seen) > _MOST_NAMES:
                # The last in alphabetical order goes, so that the order of the sightings does not matter.
                del seen[max(seen)]

    def last_scored(self, before: int) -> int | None:
        """Find the last day with a score, of those before the day `before`. Returns None if none has one."""
        earlier = [number for number in self.numbers if number * DAYS_PER_BLOCK < before]
        for number in sorted(earlier, reverse=True):
            first_day = number * DAYS_PER_BLOCK
            counts = self._block(number).histogram[: before - first_day].sum(axis=1)
            scored = np.flatnonzero(counts > 0)
            if len(scored):
                return first_day + int(scored[-1])
        return None

    def days(self, start: int, end: int) -> DailyScores | None:
        """Read the days from `start` to the day before `end`, less any before the first that has a score.

        Returns None if none of them has a score.
        """
        numbers = range(start // DAYS_PER_BLOCK, (end - 1) // DAYS_PER_BLOCK + 1)
        blocks = [self._block(number) for number in numbers]
        if not blocks:
            return None
        origin = numbers[0] * DAYS_PER_BLOCK
        # A count can be below 0, since a retraction can take back a score that came before the monitor did.
        histogram = np.concatenate([block.histogram for block in blocks], dtype=np.int64).clip(0)
        scored = np.flatnonzero(histogram[start - origin : end - origin].any(axis=1))
        if not len(scored):
            return None
        first = start + int(scored[0])
        rows = slice(first - origin, end - origin)
        tally_names = {name for block in blocks for name in block.tallies}
        sighted_keys = {key for block in blocks for key in block.seen}
        return DailyScores(
            first,
            histogram[rows],
            tallies={name: _tally_by_day(blocks, name)[rows].clip(0) for name in tally_names},
            seen={key: _sighted_by_day(blocks, key)[rows] for key in sighted_keys},
        )

    def _block(self, number: int) -> ScoreBlock:
        """Return a block, which is loaded if it is stored and empty if it is not."""
        if number not in self._blocks:
            try:
                self._blocks[number] = self._load(number) if number in self.numbers else ScoreBlock()
            except Exception as error:
                self._failure = error
                raise
        return self._blocks[number]

    def _writable(self, number: int) -> ScoreBlock:
        """Return a block, and mark it as one to be saved."""
        self.changed[number] = self._block(number)
        self.numbers.add(number)
        return self.changed[number]


def _tally_by_day(blocks: list[ScoreBlock], name: str) -> Counts:
    """Join one tally's counts in consecutive blocks."""
    return np.ravel([block.tallies.get(name, [0] * DAYS_PER_BLOCK) for block in blocks])


def _sighted_by_day(blocks: list[ScoreBlock], key: str) -> NDArray[np.bool_]:
    """Unpack one name's bits in consecutive blocks, into whether it was sighted on each day."""
    bits_by_block = np.array([[block.seen.get(key, 0)] for block in blocks])
    bit_of_day = 1 << np.arange(DAYS_PER_BLOCK)
    is_sighted: NDArray[np.bool_] = (bits_by_block & bit_of_day).ravel() > 0
    return is_sighted


def _scores_by_tally(scores: Facts, rules: Rules) -> dict[str, NDArray[np.bool_]]:
    """For each tally that this monitor keeps, mark the scores that count towards it."""
    counted = {f"missing:{key}": ~has_value(scores, key) for key in rules.kept_keys}
    if rules.covariates:
        counted["incomplete"] = np.any([counted[f"missing:{key}"] for key in rules.covariates], axis=0)
    if rules.monitor.threshold is not None:
        counted["thresholded"] = np.ones(len(scores), bool)
        counted["flagged"] = scores.value >= rules.monitor.threshold
    return counted


def quantiles(histogram: Counts, shares: Iterable[float]) -> list[float]:
    """Find the risks below which these shares of a histogram's scores lie.

    Each bin's scores are taken to be spread evenly over its log odds. The outer bins give 0 and 1.

    >>> [round(risk, 2) for risk in quantiles(np.bincount([0, 40, 40, 63]), [0.1, 0.5])]
    [0.0, 0.53]
    """
    below_edge = np.append(0, histogram.cumsum())
    ranks = np.array(list(shares)) * below_edge[-1]
    bins = below_edge.searchsorted(ranks).clip(1, BINS) - 1
    log_odds = EDGES[bins] + _BIN_WIDTH * (ranks - below_edge[bins]) / histogram[bins].clip(1)
    log_odds = np.select([bins == 0, bins == BINS - 1], logit([0, 1]), log_odds)
    return [float(risk) for risk in expit(log_odds)]
