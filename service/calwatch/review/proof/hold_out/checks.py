"""Checks that a hold-out's arms were drawn at random, by patient, and at the configured share.

They will be read every week, so each test is a confidence sequence, and together they share one small alpha.
"""

from collections.abc import Iterator
from datetime import tzinfo

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.config import MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.events.proof.hold_out import FlawKind, HoldOutFlaw
from calwatch.events.times import DAY, HOUR, SECOND, from_micros
from calwatch.results import KeptResults
from calwatch.results.arms import Arm
from calwatch.review.groups import SUBGROUP, grouping_by
from calwatch.review.intervals import rounded
from calwatch.review.population import Population
from calwatch.review.proof.hold_out.contrasts import Arms
from calwatch.review.proof.hold_out.patients import TrialPatients
from calwatch.review.proof.hold_out.stretches import Drawing, longest_run
from calwatch.review.proof.sequences import anytime_z
from calwatch.review.tallies import Mask, Places

# The chance that a sound hold-out ever fails the test of its share, of its first scores, or of all the rest.
_ALPHA = 0.01 / 3
_BEST_VARIANCE = 100
# A patient who comes back weeks later counts again, in the same arm. This much more variance is allowed for.
_RETURNS = 1.3
# Arms that cannot be read, or that change, matter once they are this many, and this share of an arm.
_FEW = 20
_MOST_UNREADABLE = 0.2
_MOST_SWITCHED = 0.1
_MOST_REDRAWN = 0.5
# For this long after a trial begins or its share changes, a patient who returns may rightly have a new arm.
_SETTLING = 28 * DAY
# Unflagged scores count as never hidden if that is so much rarer than for the flagged.
_FAR_RARER = 0.1
_RECENT = 91 * DAY
_HOURS_IN_A_SHIFT = 4


def flaws_of(
    trial: TrialPatients, population: Population, is_wanted: Mask, zone: tzinfo
) -> list[HoldOutFlaw]:
    """Check the arms of the wanted episodes. A flaw that would explain the others is given alone."""
    if flaw := _flaw_of_sending(trial, population, is_wanted):
        return [flaw]
    taken = np.flatnonzero(trial.is_drawn & is_wanted)
    if not len(taken):
        return []
    flaws = []
    # The configuration gives today's share, so it cannot fault an earlier one while today's is right.
    flaw = _wrong_stretch(trial, trial.drawings[trial.drawing[taken].max()])
    if flaw and _wrong_stretch(trial, trial.drawings[-1]):
        flaws.append(flaw)
    flaws += [HoldOutFlaw(kind=kind) for kind in _changes_of_arm(trial, is_wanted)]
    return [*flaws, *_imbalances(trial, population, taken, zone)]


def recent_flaws(kept: KeptResults, monitor: MonitorConfig, zone: tzinfo) -> list[HoldOutFlaw]:
    """Check the arms of the latest weeks alone, so that a flaw which has been mended is forgotten."""
    if monitor.hold_out is None or not len(kept.rows):
        return []
    is_recent = kept.rows.opened > kept.rows.opened.max() - _RECENT
    trial = TrialPatients(kept, monitor)
    # Arms that can no longer be read end the drawing. What was drawn stands, but somebody must be told.
    if trial.drawings and _are_unreadable(trial, is_recent & (kept.rows.opened > trial.drawings[-1].last)):
        return [HoldOutFlaw(kind="unreadable")]
    return flaws_of(trial, Population(kept, monitor, zone), is_recent, zone)


def _wrong_stretch(trial: TrialPatients, drawing: Drawing) -> HoldOutFlaw | None:
    """Test a stretch's share against today's, and against any other that was configured at the time."""
    then = [share for after, share in trial.kept.shares if after < drawing.last][-1:]
    flaws = [_wrong_share(drawing.hidden, drawing.patients, share) for share in (*then, trial.share)]
    return flaws[0] if all(flaws) else None


def _wrong_share(hidden: int, patients: int, share: float) -> HoldOutFlaw | None:
    """Test whether some patients were hidden at a given share."""
    if not _is_beyond_chance(hidden - patients * share, patients * share * (1 - share), _ALPHA):
        return None
    is_shown = min(hidden, patients - hidden) >= _FEW or hidden in (0, patients)
    found = rounded(float(hidden / patients), 4) if is_shown else None
    return HoldOutFlaw(kind="wrong_share", share=found, configured=share)


def _flaw_of_sending(trial: TrialPatients, population: Population, is_wanted: Mask) -> HoldOutFlaw | None:
    """Look for the mistakes of a scoring service that leave no two arms to compare."""
    is_known = trial.is_shown | trial.is_hidden
    is_asked = trial.is_entrant & is_wanted
    if trial.drawings:
        is_asked &= trial.drawing >= 0
    hidden = (is_asked & trial.is_hidden).sum()
    shown = (is_asked & trial.is_shown).sum()
    if _are_unreadable(trial, is_asked if is_asked.any() else is_wanted):
        return HoldOutFlaw(kind="unreadable")
    if not (trial.is_entrant & trial.is_hidden).any():
        if shown <= longest_run(trial.share):
            return None
        # If only alerts are marked, a patient's first score may never be one.
        is_marked_later = (trial.rows.switched_arm & population.is_flagged).any()
        return HoldOutFlaw(kind="only_flagged" if is_marked_later else "none_hidden")

    is_low = trial.rows.first_risk < population.threshold
    low = trial.is_hidden[is_asked & is_known & is_low]
    high = trial.is_hidden[is_asked & is_known & ~is_low]
    if high.sum() >= _FEW and _FEW + low.sum() / _FAR_RARER <= high.mean() * len(low):
        return HoldOutFlaw(kind="only_flagged")
    if trial.drawings or not hidden + shown:
        return None
    if min(hidden, shown) >= _FEW:
        return HoldOutFlaw(kind="never_together")
    return _wrong_share(hidden, hidden + shown, trial.share)


def _are_unreadable(trial: TrialPatients, is_wanted: Mask) -> bool:
    """Tell whether many of the wanted patients have no arm, though the monitor had a hold-out by then."""
    arms = trial.rows.arm[is_wanted & trial.is_entrant & (trial.rows.opened > trial.kept.arms_after)]
    smaller_arm = min((arms == Arm.hidden).sum(), (arms == Arm.shown).sum())
    return bool((arms == Arm.unknown).sum() >= max(_FEW, _MOST_UNREADABLE * smaller_arm))


def _changes_of_arm(trial: TrialPatients, is_wanted: Mask) -> Iterator[FlawKind]:
    """Find whether patients often change arms: within their first episode, or when they come back."""
    rows = trial.rows
    began = np.array([drawing.first for drawing in trial.drawings])[trial.drawing]
    ended = np.array([drawing.last for drawing in trial.drawings])[trial.drawing]
    # Those who are under way when the drawing stops or changes may rightly change arms.
    is_ongoing = ended == rows.opened[trial.is_entrant].max()
    is_inside = is_ongoing | (rows.opened + np.nan_to_num(rows.to_end) * SECOND <= ended)
    is_asked = is_wanted & trial.is_eligible & (trial.drawing >= 0) & is_inside

    by_arm = (rows.switched_arm[is_asked & rows.is_first & arm] for arm in (trial.is_hidden, trial.is_shown))
    if any(switched.sum() >= max(_FEW, _MOST_SWITCHED * len(switched)) for switched in by_arm):
        yield "switched"
    repeats = rows.switched_arm[is_asked & ~rows.is_first & (rows.opened > began + _SETTLING)]
    smaller_arm = min(trial.share, 1 - trial.share) * len(repeats)
    if repeats.sum() >= max(_FEW, _MOST_REDRAWN * smaller_arm):
        yield "redrawn"


def _imbalances(
    trial: TrialPatients, population: Population, taken: Places, zone: tzinfo
) -> Iterator[HoldOutFlaw]:
    """Compare the arms in all that was known before the draw, and in how well they were followed."""
    rows = trial.rows
    arms = trial.arms(taken)
    scores = (np.nan_to_num(rows.first_risk[taken]), population.first.log_odds[taken])
    if any(_differs(arms, values, _ALPHA / len(scores)) for values in scores):
        yield HoldOutFlaw(kind="first_score")

    hour = _local_hours(rows.opened[taken], zone)
    divisions = [
        (
            HoldOutFlaw(kind="group", by=grouping.names[0] if grouping.by == SUBGROUP else grouping.by),
            grouping.places[taken],
        )
        for grouping in population.groupings
        if grouping.by != "producer"
    ]
    divisions += [
        (HoldOutFlaw(kind="version"), population.versions.places[taken]),
        (HoldOutFlaw(kind="producer"), grouping_by(rows, "producer", trial.monitor).places[taken]),
        (HoldOutFlaw(kind="time_of_day"), hour % 24 // _HOURS_IN_A_SHIFT),
        (HoldOutFlaw(kind="day_of_week"), hour // 24 % 7),
    ]
    alpha = _ALPHA / (len(divisions) + 1)
    for flaw, category in divisions:
        excess, variance = arms.excess_by(category)
        if _is_beyond_chance(excess, variance, alpha / len(excess)):
            yield flaw
    if _is_lost_unevenly(trial, taken, alpha):
        yield HoldOutFlaw(kind="lost_unevenly")


def _is_lost_unevenly(trial: TrialPatients, taken: Places, alpha: float) -> bool:
    """Test whether one arm has more outcomes that the monitor's settings call unknown, and not negative."""
    rows = trial.rows
    outcome = trial.monitor.outcome
    well = taken[~rows.had_onset[taken] & (rows.fate[taken] != Fate.uncovered)]
    if outcome.if_ended == "exclude":
        followed = np.nan_to_num(rows.to_end[well]) / max(outcome.window.total_seconds(), 1)
        if _differs(trial.arms(well), followed, alpha):
            return True
    if outcome.if_missing == "exclude":
        # A treated patient's row does not say whether the outcome was reported. So a want of such fates in
        # the shown arm, which is treated more, shows nothing.
        excess, variance = trial.arms(well).excess((rows.fate[well] == Fate.no_outcome).astype(np.float64))
        return excess > 0 and _is_beyond_chance(excess, variance, alpha)
    return False


def _differs(arms: Arms, values: Floats, alpha: float) -> bool:
    """Test whether the arms differ in the mean of some values."""
    if not len(values) or not np.ptp(values):
        return False
    # With a spread like that of a count, one boundary suits every test.
    return _is_beyond_chance(*arms.excess(values / (2 * values.std())), alpha)


def _is_beyond_chance(excess: float | Floats, variance: float | Floats, alpha: float) -> bool:
    """Tell whether any of some sums has crossed its boundary."""
    allowed = _RETURNS * np.maximum(variance, 1e-6)
    return bool((np.abs(excess) > anytime_z(allowed, _BEST_VARIANCE, alpha) * np.sqrt(allowed)).any())


def _local_hours(opened: Places, zone: tzinfo) -> Places:
    """Count the hours from 1970 to each opening, by the clocks of a zone."""
    days, day = np.unique(opened // DAY, return_inverse=True)
    offsets = [from_micros(number * DAY).astimezone(zone).utcoffset() for number in days.tolist()]
    seconds = np.array([offset.total_seconds() if offset else 0 for offset in offsets], np.int64)
    hours: Places = (opened + seconds[day] * SECOND) // HOUR
    return hours
