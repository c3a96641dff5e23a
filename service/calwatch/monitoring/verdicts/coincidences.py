"""What else moved around a change in calibration. It looks only at whole days before the alarm."""

from collections.abc import Iterator

import numpy as np

from calwatch.events.inputs import FEEDS
from calwatch.monitoring.memory.daily import DailyFates
from calwatch.monitoring.scores.history import version_changes
from calwatch.monitoring.scores.notices import HISTORY, shift_in_words
from calwatch.monitoring.scores.shifts import find_shifts
from calwatch.monitoring.scores.trace import Days, Trace
from calwatch.monitoring.verdicts.sentences import day_in_words

# The change's date is an estimate, and its cause may be this much earlier.
_EARLIER, _COMPARED = 14, 56
_MOVED_SHARE, _FEWEST, _MISSED_DAYS = 0.05, 50, 8
_MOST_OF_A_KIND = 3


def coincidences(trace: Trace, fates: DailyFates, change: int, alarm: int) -> list[str]:
    """`change` and `alarm` are days."""
    end, found = min(alarm, change + _COMPARED), []
    if alarm - change < HISTORY and (
        moved := _moved(fates.treated(change - _COMPARED, change), fates.treated(change, end))
    ):
        found.append(f"The share treated {moved}.")
    if not (days := trace.days(change - HISTORY, alarm)):
        return found
    at = change - days.first
    versions = [(day, name) for day, name in version_changes(days) if day >= at - _EARLIER]
    found += [
        f"Version {name} began on {day_in_words(days.first + day)}."
        for day, name in versions[:_MOST_OF_A_KIND]
    ]
    shifts = [shift for shift in find_shifts(days) if shift.noticed >= at - _EARLIER]
    found += [shift_in_words(shift, days) for shift in shifts[:1]]
    sides = slice(max(at - _COMPARED, 0), max(at, 0)), slice(max(at, 0), max(end - days.first, 0))
    before, after = (
        (int(days.tally("incomplete")[side].sum()), int(days.scores[side].sum())) for side in sides
    )
    if moved := _moved(before, after):
        found.append(f"The share of scores that lack a covariate {moved}.")
    return found + list(_producers(days, at - _EARLIER))[:_MOST_OF_A_KIND]


def _moved(before: tuple[int, int], after: tuple[int, int]) -> str | None:
    """Each is a part and its whole."""
    if min(before[1], after[1]) < _FEWEST:
        return None
    old, new, both = (
        before[0] / before[1],
        after[0] / after[1],
        (before[0] + after[0]) / (before[1] + after[1]),
    )
    noise = (both * (1 - both) * (1 / before[1] + 1 / after[1])) ** 0.5
    return f"went from {old:.0%} to {new:.0%}" if abs(new - old) >= max(_MOVED_SHARE, 3 * noise) else None


def _producers(days: Days, since: int) -> Iterator[str]:
    """One began or stopped if at its own rate it would have been heard on several more days."""
    for feed in FEEDS:
        for name, seen in days.named(feed).items():
            heard = np.flatnonzero(seen)
            first, last = int(heard[0]), int(heard[-1])
            rate = (len(heard) - 1) / (last - first + 1)
            if first >= since and rate * first >= _MISSED_DAYS:
                yield f"The producer {name} began to send {feed} on {day_in_words(days.first + first)}."
            if last >= since and rate * (len(seen) - 1 - last) >= _MISSED_DAYS:
                yield f"The producer {name} sent its last {feed} on {day_in_words(days.first + last)}."
