"""What alerting at a monitor's threshold would achieve, in sentences."""

from calwatch.events.assessment import Measures, Unmeasured
from calwatch.events.status import MonitorStatus
from calwatch.wording.terms import MEASURES


def latest_side(monitor: MonitorStatus) -> str:
    """The side of the split that speaks for the present."""
    return "after" if any(row.side == "after" for row in monitor.at_threshold) else "before"


def row_of(monitor: MonitorStatus, subgroup: str | None, side: str) -> Measures | Unmeasured | None:
    """Find what the status says of one group at the threshold, if anything."""
    return next((row for row in monitor.at_threshold if (row.subgroup, row.side) == (subgroup, side)), None)


def worst_served(monitor: MonitorStatus) -> list[Measures | Unmeasured]:
    """Find the subgroups whose cases are likeliest to be missed now.

    Those are all in which hardly anybody is flagged, and of the rest the one with the lowest sensitivity.
    """
    side = latest_side(monitor)
    unflagged = [
        row for row in monitor.unmeasured if row.subgroup and row.side == side and row.few == "flagged"
    ]
    measured = [row for row in monitor.measures if row.subgroup and row.side == side]
    unflagged_at_all = [row for row in measured if row.flag_rate.value == 0]
    # The lowest that is known would be false comfort if it were above that of all patients.
    overall = _sensitivity(row_of(monitor, None, side))
    lower = [row for row in measured if row.flag_rate.value > 0 and _sensitivity(row) < overall]
    return [*unflagged_at_all, *unflagged, *sorted(lower, key=_sensitivity)[:1]]


def _sensitivity(row: Measures | Unmeasured | None) -> float:
    """Return a row's sensitivity, or 1 if it has none."""
    return row.sensitivity.value if isinstance(row, Measures) and row.sensitivity else 1


def in_words(row: Measures | Unmeasured, min_cell: int) -> str:
    """Say how many would be flagged and how many cases found, in one or more clauses."""
    if isinstance(row, Unmeasured):
        return unmeasured_in_words(row, min_cell)
    known = {name: getattr(row, name) for name in ("flag_rate", "ppv", "sensitivity")}
    readings = "; ".join(MEASURES[name].reading(measure.value) for name, measure in known.items() if measure)
    if row.by_first_score:
        readings += " (by first scores alone)"
    return f"{readings} (this rests on a blind spot)" if row.blind else readings


def worst_in_words(row: Measures | Unmeasured, min_cell: int) -> str:
    """Write the sentence on one of the `worst_served`."""
    if isinstance(row, Unmeasured):
        return f"In the subgroup {row.subgroup}, {unmeasured_in_words(row, min_cell)}."
    if row.flag_rate.value == 0 or row.sensitivity is None:
        return f"In the subgroup {row.subgroup}, nobody is flagged."
    term = MEASURES["sensitivity"]
    return (
        f"The lowest share of cases known to be flagged is in the subgroup {row.subgroup}, "
        f"at {term.figure(row.sensitivity.value)} "
        f"({term.figure(row.sensitivity.low)} to {term.figure(row.sensitivity.high)})."
    )


def unmeasured_in_words(row: Unmeasured, min_cell: int) -> str:
    """Give the bound that stands in for figures which would show a small count."""
    how = "are flagged" if row.few == "flagged" else "go unflagged"
    return f"fewer than {min_cell} of {row.episodes:,} patients {how}"
