"""Decides whether a change that the calendar chart has found is a page, or a ticket for a known bias.

It is a ticket if the share treated moved around it, and a bias that the monitor has would take the outcomes
that way and about that far. The first outcomes cannot tell the size well, so the ticket is looked at again as
more come. It becomes a page if the change proves too large, and it ends once the share has moved back.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from calwatch.charts.calendar.readings import ChartReading, FoundChange
from calwatch.charts.life import ChartedSoFar
from calwatch.config import MonitorConfig
from calwatch.events.output import Output
from calwatch.events.times import DAY, LONG_AGO, from_micros, micros
from calwatch.findings.sizes import reveals_small_count
from calwatch.findings.warnings import TreatmentMoved
from calwatch.monitoring.biases.causes import Bias, biases
from calwatch.monitoring.biases.excess import Excess, Excesses
from calwatch.monitoring.biases.shares import FEWEST_ON_A_SIDE, has_moved
from calwatch.monitoring.biases.tallies import TreatmentTally
from calwatch.results import KeptResults
from calwatch.review.groups import members_of

# Treatment and outcomes since a change are compared with those of so long before it.
_BEFORE = 90 * DAY
# A change that begins sooner than this after a held one may be more of the same.
_SETTLING = 28 * DAY
# A change's size is looked at again for so long after it was found.
_PROBATION = 120 * DAY
# The next look comes after half the time since it was found, within these bounds.
_SOONEST_LOOK = 2 * DAY
_LATEST_LOOK = 28 * DAY
# The share treated lately is that of so long.
_LATELY = 56 * DAY
# A move is no cause of a change that is more than this many times what it could do.
_MOST_TIMES_THE_REACH = 4
# Outcomes are clearly more, or fewer, than a bias could make them at this many standard errors.
_CLEARLY = 2.5
# It takes this many if they include those that showed the change, which were picked for being extreme.
_CLEARLY_IF_PICKED = 3.5
# A change of the slope is the bias's only if the high risks' counts have moved by this many standard errors.
_VISIBLY = 1.5
# A move is over once what is left of it could do less than this share of what it could at first.
_LEFT_OF_A_MOVE = 1 / 3


class HeldChange(Output):
    """A change that raised no alarm. It is part of a monitor's stored state."""

    reading: ChartReading
    """That of the batch which showed it."""
    ticket: TreatmentMoved | None
    """It is None once the share treated has moved back."""
    usual: TreatmentTally
    """Treatment before the move."""
    reach: float
    """The most by which the move could have changed the log of the outcomes."""
    next_look: int
    doubted_until: int
    """Up to this time, further outcomes may yet show it to be too large for the bias."""


class _Explanation(NamedTuple):
    bias: Bias
    before: TreatmentTally
    after: TreatmentTally
    excess: Excess


class BiasScreen:
    """Looks at one batch's reading. `held` is then the change that has a ticket, or lately had one.

    `config` must have all the chart's subgroups. `results` gives those that opened from a time on.
    """

    def __init__(
        self,
        held: HeldChange | None,
        config: MonitorConfig,
        results: Callable[[int], KeptResults],
        min_cell: int,
    ) -> None:
        self.held = held
        self._config = config
        self._results = results
        self._min_cell = min_cell

    def __call__(self, reading: ChartReading, charted: ChartedSoFar) -> ChartReading | None:
        """Return the reading of the change for which to page now, if any. It may be an earlier batch's."""
        if not self._config.treatment.codes:
            return reading if reading.change else None
        if reading.change:
            if self._holds(reading, reading.change, charted):
                return None
            # From here on the outcomes tell of the new change.
            self.held = self.held and self.held.model_copy(update={"doubted_until": LONG_AGO})
            return reading
        if self.held and self.held.ticket and charted.through >= self.held.next_look:
            return self._look_again(self.held, charted)
        return None

    def _holds(self, reading: ChartReading, change: FoundChange, charted: ChartedSoFar) -> bool:
        """Give a reading's change a ticket if a known bias explains it, and say whether one does."""
        explanation = self._explain(change, charted)
        if explanation is None:
            return False
        bias, usual, after, excess = explanation
        ticket: TreatmentMoved | None = TreatmentMoved(
            cause=bias.cause,
            start=from_micros(change.start),
            end=from_micros(change.found),
            subgroup=None if change.subgroup is None else self._config.subgroups[change.subgroup].name,
            share_before=round(bias.before[0] / bias.before[1], 4),
            share_after=round(bias.after[0] / bias.after[1], 4),
            ratio=round(excess.observed / excess.expected, 3),
            is_small=reveals_small_count(round(excess.observed), None, self._min_cell),
        )
        earlier = self.held
        if earlier and earlier.reading.change and earlier.reading.change.subgroup == change.subgroup:
            if earlier.reach * bias.reach < 0 and self._is_over(earlier, after):
                # It only undoes the earlier change.
                ticket = None
            elif earlier.ticket:
                usual = earlier.usual
        self.held = HeldChange(
            reading=reading,
            ticket=ticket,
            usual=usual,
            reach=bias.reach,
            next_look=_next_look(change.found, charted.through),
            doubted_until=charted.through + _PROBATION,
        )
        return True

    def _explain(self, change: FoundChange, charted: ChartedSoFar) -> _Explanation | None:
        """Find the bias that explains a new change, if any does."""
        before, after = self._tallies(change.subgroup, change.start, change.start, charted.through)
        moves = self._moves(before, after)
        earlier = self.held.reading.change if self.held else None
        if (
            earlier
            and earlier.subgroup == change.subgroup
            and _SETTLING <= change.start - earlier.start < _BEFORE
        ):
            # The move that explained the earlier change cannot explain this one too.
            between, _ = self._tallies(
                change.subgroup, change.start, change.start, charted.through, change.start - earlier.start
            )
            moved_again = {bias.cause for bias in self._moves(between, after)}
            moves = [bias for bias in moves if bias.cause in moved_again]
        if not moves or not (excesses := _excesses(change, change.start, charted)):
            return None
        # It is mostly the high risks who are treated, so a bias can pass for a change of the slope.
        moved = excesses.overall if change.is_of_level else excesses.high_risks
        sign = math.copysign(1, moved.log_ratio)
        bias = max(moves, key=lambda bias: sign * bias.reach)
        is_in_reach = abs(moved.log_ratio) <= _MOST_TIMES_THE_REACH * sign * bias.reach
        is_the_change = change.is_of_level or sign * moved._replace(variance=0).errors_above(0) >= _VISIBLY
        if not (is_in_reach and is_the_change) or _is_beyond(excesses, bias.reach, _CLEARLY_IF_PICKED):
            return None
        return _Explanation(bias, before, after, excesses.overall)

    def _moves(self, before: TreatmentTally, after: TreatmentTally) -> list[Bias]:
        """List the monitor's biases whose share did move between two stretches."""
        return [bias for bias in biases(before, after, self._config) if has_moved(bias.before, bias.after)]

    def _look_again(self, held: HeldChange, charted: ChartedSoFar) -> ChartReading | None:
        """End the ticket if the share treated is back. Returns its reading if it now has to page."""
        change = held.reading.change
        assert change is not None
        self.held = held.model_copy(update={"next_look": _next_look(change.found, charted.through)})
        if charted.through <= held.doubted_until and (outgrown := self._outgrown(held, change, charted)):
            self.held = None
            return held.reading._replace(change=outgrown)
        since = max(change.start, charted.through - _LATELY)
        _, lately = self._tallies(change.subgroup, since, since, charted.through)
        if self._is_over(held, lately):
            self.held = self.held.model_copy(update={"ticket": None})
        return None

    def _outgrown(self, held: HeldChange, change: FoundChange, charted: ChartedSoFar) -> FoundChange | None:
        """Return a held change if it has proved too large, dated by the outcomes that show it.

        Those since it was found are also judged by themselves. A real change may be what took an old bias
        over the limit, and the months of bias before it would dilute it.
        """
        for since, errors in ((change.start, _CLEARLY_IF_PICKED), (change.found + 1, _CLEARLY)):
            before, after = self._tallies(change.subgroup, change.start, since, charted.through)
            reaches = [held.reach, *(bias.reach for bias in biases(before, after, self._config))]
            excesses = _excesses(change, since, charted)
            if excesses and _is_beyond(excesses, max(reaches, key=lambda reach: reach * held.reach), errors):
                return replace(change, start=since)
        return None

    def _is_over(self, held: HeldChange, lately: TreatmentTally) -> bool:
        """Say whether treatment has gone back to about what it was before a held change."""
        if lately.episodes < FEWEST_ON_A_SIDE:
            return False
        left = (bias.reach / held.reach for bias in biases(held.usual, lately, self._config))
        return max(left, default=0) < _LEFT_OF_A_MOVE

    def _tallies(
        self, subgroup: int | None, start: int, since: int, through: int, span: int = _BEFORE
    ) -> tuple[TreatmentTally, TreatmentTally]:
        """Count treatment in the `span` before a change's `start`, and between two later times."""
        earliest = start - span
        opened_from = earliest - micros(self._config.outcome.window)
        rows = self._results(opened_from).rows
        is_wanted = (rows.opened >= opened_from) & (rows.opened <= through)
        if subgroup is not None:
            is_wanted &= members_of(rows, self._config.subgroups[subgroup])
        rows = rows[is_wanted]
        return (
            TreatmentTally.of(rows, self._config, earliest, start),
            TreatmentTally.of(rows, self._config, since, through),
        )


def _excesses(change: FoundChange, since: int, charted: ChartedSoFar) -> Excesses | None:
    """Compare the outcomes of a change's patients since a time with theirs before the change."""
    rows = charted.rows[int(charted.rows.time.searchsorted(change.start - _BEFORE)) :]
    return Excesses.of(rows.within(change.subgroup), change.start, since, charted.settings, charted.wander)


def _is_beyond(excesses: Excesses, reach: float, errors: float) -> bool:
    """Say whether the outcomes are so many standard errors beyond a reach, or any clearly the other way."""
    sign = math.copysign(1, reach)
    is_too_far = sign * excesses.overall.errors_above(reach) > errors
    return is_too_far or any(-sign * excess.errors_above(0) > _CLEARLY for excess in excesses)


def _next_look(found: int, now: int) -> int:
    return now + min(max((now - found) // 2, _SOONEST_LOOK), _LATEST_LOOK)
