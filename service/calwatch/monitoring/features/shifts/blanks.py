"""Finds the windows of days in which a feature is blank for far more patients than usual."""

from collections.abc import Iterator

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.monitoring.features.shifts.onsets import LONGEST_WINDOW, EvidenceNeeded, ShiftedWindow
from calwatch.monitoring.features.shifts.series import BLANKS, PlaceDays, running_totals, totals_before
from calwatch.monitoring.features.shifts.shares import (
    LEFT_WHEN_GONE,
    NEARLY_ALL,
    evidence_of_rise,
    fuller_windows,
    variance_of_share,
    with_odds_times,
)
from calwatch.monitoring.features.shifts.usual import WindowAgainstUsual

_WIDTHS = (1, 2, 3, 4, 5, 7, 10, 14, 21, LONGEST_WINDOW)

# Short of a feature's being gone, blanks matter if their share has risen by this, and their odds by the next.
_RISE_THAT_MATTERS = 0.15
_ODDS_THAT_MATTER = 3
# They are then weighed against odds of so many times the usual, which ordinary life may bring.
_ORDINARY_ODDS = 1.5
# A feature that fewer patients have than this share may be out of season, or out of fashion.
_LEAST_FILLED = 0.04
# A feature that this share of patients have can be seen to go suddenly, in up to so many days.
_OFTEN_FILLED = 0.25
_SUDDEN_DAYS = 14
# Absent patients and fewer tests are taken to leave at least this part of a feature's values.
_LEFT_ON_A_HOLIDAY = 0.4


def blank_onsets(place: PlaceDays, limits: EvidenceNeeded, ordering: Floats) -> Iterator[ShiftedWindow]:
    """Search all the features of a place. `ordering` is what `tests_ordered` gives for them."""
    daily = place.tally(slice(None), BLANKS)
    found = fuller_windows(
        daily.number, daily.total[..., None], _WIDTHS, _ODDS_THAT_MATTER, _RISE_THAT_MATTERS
    )
    for width, start, feature, _ in found:
        windows = WindowAgainstUsual(place, daily, feature, start, width)
        ordered = ordering[start[:, None] + np.arange(width), feature[:, None]].mean(axis=1)
        evidence = _evidence(windows, ordered) * windows.has_enough(limits.min_cell, windows.window.total)
        for row in np.flatnonzero(evidence > limits.evidence[start + width - 1]):
            yield ShiftedWindow.of(feature[row], BLANKS, "blank", start[row], width, evidence[row])


def tests_ordered(place: PlaceDays) -> Floats:
    """For each day and feature, say how often the other optional features had a value, against the usual.

    On a holiday fewer tests of every kind are ordered.
    """
    usual = totals_before(running_totals(place.filled)) / totals_before(running_totals(place.logged)).clip(1)
    is_optional = (usual < NEARLY_ALL) & (place.logged > 0)
    filled = place.filled * is_optional
    expected = place.logged * usual * is_optional
    others_expected = expected.sum(axis=1, keepdims=True) - expected
    others_filled = filled.sum(axis=1, keepdims=True) - filled
    ordered: Floats = (others_filled + 1) / (others_expected + 1)
    return ordered


def _evidence(windows: WindowAgainstUsual, ordered: Floats) -> Floats:
    """Weigh each window's blanks. It gives 0 where they are too few to matter."""
    share = windows.window.mean
    variance = variance_of_share(windows.before.total, windows.before.number)
    filled = 1 - windows.before.mean
    on_a_holiday = np.minimum(1 - windows.same_weekdays / windows.volume.clip(max=1), filled * ordered)
    usual = np.maximum(windows.furthest(1, variance), 1 - on_a_holiday.clip(_LEFT_ON_A_HOLIDAY * filled))
    count, count_before = windows.independent_values(variance)

    has_risen = share >= np.maximum(usual + _RISE_THAT_MATTERS, with_odds_times(usual, _ODDS_THAT_MATTER))
    of_rise = evidence_of_rise(share, count, with_odds_times(usual, _ORDINARY_ODDS), count_before)
    is_gone = (1 - share <= LEFT_WHEN_GONE * (1 - usual)) & (1 - usual >= _LEAST_FILLED)
    of_going = evidence_of_rise(share, count, usual, count_before)
    if windows.width <= _SUDDEN_DAYS:
        suddenly = _evidence_of_sudden_going(windows, 1 - usual) / windows.scatter(variance)
        of_going = np.maximum(of_going, suddenly * (1 - usual >= _OFTEN_FILLED))
    return np.where(is_gone, of_going, of_rise * has_risen)


def _evidence_of_sudden_going(windows: WindowAgainstUsual, filled: Floats) -> Floats:
    """Weigh a window with hardly a value, given how many patients had one on the day before.

    Patients who stay make a run of blanks likelier, but a sudden one less likely. So each bed is taken as a
    Markov chain, with the correlation, up to the measured one, that makes the window the least surprising.
    """
    correlation = windows.correlation[:, None] * np.linspace(0, 1, 5)
    chance = filled[:, None].clip(max=NEARLY_ALL)
    had_one = np.minimum(windows.days.number[:, -1] - windows.days.total[:, -1], windows.first_day_number)
    others = (windows.window.number - had_one)[:, None]
    of_none = -had_one[:, None] * np.log((1 - chance) * (1 - correlation))
    of_none -= others * np.log1p(-chance * (1 - correlation))
    expected = of_none.min(axis=1).clip(1e-9)
    # A few values are allowed for as if their number were Poisson.
    left = np.minimum(windows.window.number - windows.window.total, expected)
    evidence: Floats = expected - left - left * np.log(expected / left.clip(1e-9))
    return evidence
