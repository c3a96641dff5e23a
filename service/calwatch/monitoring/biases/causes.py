"""How far, and which way, a move in the share treated could move the outcomes that a chart is given.

| Follow-up | Bias | If the share rises | Since |
| --- | --- | --- | --- |
| Either | Coarse times | Fewer outcomes | A treatment hides an onset of the same day or hour |
| Fixed | Early onsets | More outcomes | They stay on the chart, while more of the others leave it |
| Fixed | Late treatments | Fewer outcomes | They prevent outcomes of patients who count as untreated |

A fall in the share does the opposite. docs/explanation/known-biases.md has the whole rule.
"""

import math
from typing import Literal, NamedTuple

from calwatch.config import MonitorConfig
from calwatch.events.times import DAY
from calwatch.monitoring.biases.tallies import TICKS, Coarseness, TreatmentTally
from calwatch.monitoring.warnings import mistiming
from calwatch.results import KeptResults
from calwatch.review.follow_up import follows_stays

# Those who are about to have the outcome are taken to be treated up to this many times as readily as others.
_CONCENTRATION = 10
# A late treatment is taken to prevent at most this share of the outcomes.
_MOST_PREVENTED = 2 / 3
# Times are judged on the results of so long, and get a warning if they could hide this share of the outcomes.
_JUDGED_SPAN = 90 * DAY
_LEAST_HIDDEN = 0.02


class Bias(NamedTuple):
    """One way in which a move in a share of the patients acts on the chart."""

    cause: Coarseness | Literal["early_onsets", "late_treatments"]
    reach: float
    """The most by which it could have moved the log of the outcomes. It is below 0 for fewer of them."""
    before: tuple[int, int]
    """How many were treated before the move, or treated late, and of how many."""
    after: tuple[int, int]


def biases(before: TreatmentTally, after: TreatmentTally, monitor: MonitorConfig) -> list[Bias]:
    """List the biases that a monitor has, each with what the move between two stretches could do by it."""
    if not (before.episodes and after.episodes):
        return []
    found = []
    treated = ((before.treated, before.episodes), (after.treated, after.episodes))
    rise = _rise(*treated)
    if coarseness := before.coarseness or after.coarseness:
        if follows_stays(monitor):
            hidden = _CONCENTRATION * TICKS[coarseness] * (_rate(after) - _rate(before))
        else:
            hidden = _tied(after) - _tied(before)
        # No more of the outcomes are taken to be hidden than of the patients are treated.
        found.append(Bias(coarseness, -min(max(hidden, min(rise, 0)), max(rise, 0)), *treated))

    signs = [
        sign
        for tally in (before, after)
        if (sign := mistiming(tally.untreated, tally.onsets, tally.early_onsets, tally.treated_late))
    ]
    if any(sign.early_onsets for sign in signs):
        early_share = before.early_onsets / max(1, before.onsets)
        found.append(Bias("early_onsets", math.log1p(early_share * math.expm1(rise)), *treated))
    if any(sign.late_treatments for sign in signs):
        late = ((before.treated_late, before.untreated), (after.treated_late, after.untreated))
        found.append(Bias("late_treatments", -_MOST_PREVENTED * _rise(*late), *late))
    return found


def coarse_times(kept: KeptResults, monitor: MonitorConfig) -> Coarseness | None:
    """Say how coarse the latest treatments' or onsets' times are, if the follow-up needs finer ones."""
    if not (follows_stays(monitor) and monitor.treatment.codes):
        return None
    tally = TreatmentTally.of(kept.rows, monitor, kept.through - _JUDGED_SPAN, kept.through)
    if tally.coarseness and _CONCENTRATION * TICKS[tally.coarseness] * _rate(tally) >= _LEAST_HIDDEN:
        return tally.coarseness
    return None


def _rise(before: tuple[int, int], after: tuple[int, int]) -> float:
    """Return the log of the factor by which the share that escapes treatment has shrunk."""

    def log_share_escaping(treated: int, total: int) -> float:
        return math.log((total - treated + 0.5) / (total + 1))

    return log_share_escaping(*before) - log_share_escaping(*after)


def _rate(tally: TreatmentTally) -> float:
    """Return the treatments for each second at risk."""
    return tally.treated / max(1, tally.seconds_at_risk)


def _tied(tally: TreatmentTally) -> float:
    """Return the log of the factor by which the outcomes would grow, if those tied with a dose counted."""
    return math.log1p(tally.tied_onsets / max(1, tally.onsets))
