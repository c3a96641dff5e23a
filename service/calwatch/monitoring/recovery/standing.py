"""Sets what the results say of a recovery beside the monitor's warnings, so that a page gives one account."""

from collections.abc import Sequence

from calwatch.config import MonitorConfig
from calwatch.events.proof.recovery import Obstacle
from calwatch.events.status import MonitorStatus
from calwatch.findings.feed_warnings import CodesNeverSeen, UnmatchedCodes, UnmatchedPatients
from calwatch.findings.proof.recovery import Recovering
from calwatch.findings.sizes import can_be_shown
from calwatch.findings.verdicts import Alarmed, Conclusion
from calwatch.findings.warnings import Drifted, Finding, Miscalibrated, RanksPoorly, ScoresStuck


def beside_warnings(
    found: Recovering,
    status: MonitorStatus,
    warnings: Sequence[Finding],
    conclusion: Conclusion,
    config: MonitorConfig,
    min_cell: int,
    *,
    is_behind: bool,
) -> Recovering:
    """Take over an error that a warning finds in the same patients, and withhold what missing data may fake.

    A monitor `is_behind` if it cannot see its latest patients, as in a gap or after its model's last score.
    """
    kinds = {warning.kind for warning in warnings}
    if any(_misses_events(warning, config) for warning in warnings):
        return _withheld(found, "missing_data")
    if "versions_mixed" in kinds:
        return _withheld(found, "versions_mixed")
    if found.verdict == "still_wrong":
        return found
    if wrong := _found_wrong_by(warnings, found, status, min_cell):
        return wrong
    if is_behind or "not_watched" in kinds:
        return _withheld(found, "missing_data")
    if "blind_spot" in kinds:
        return _withheld(found, "blind_spot")
    is_worse_of_late = isinstance(conclusion, Alarmed) and conclusion.worse is not None
    if is_worse_of_late or any(isinstance(warning, ScoresStuck) for warning in warnings):
        return _withheld(found, "other_fault")
    return found


def has_older_fault(warnings: Sequence[Finding]) -> bool:
    """Say whether a warning blames the model. Beside one that is now right, it counts earlier patients."""
    return any(isinstance(warning, Miscalibrated | RanksPoorly | Drifted) for warning in warnings)


def _misses_events(warning: Finding, config: MonitorConfig) -> bool:
    """Say whether a warning shows that events miss the monitor. A rare code that has not come does not."""
    if isinstance(warning, CodesNeverSeen):
        return any(set(codes) <= set(warning.codes) for codes in config.listed(warning.feed))
    return isinstance(warning, UnmatchedCodes | UnmatchedPatients)


def _withheld(found: Recovering, obstacle: Obstacle) -> Recovering:
    update = {"verdict": "not_yet_known", "obstacle": obstacle, "known_at": None, "ranking_fault": None}
    return found.model_copy(update=update)


def _found_wrong_by(
    warnings: Sequence[Finding], found: Recovering, status: MonitorStatus, min_cell: int
) -> Recovering | None:
    """Return the error of the first warning that rests only on episodes since the recovery's start."""
    wrong = {"verdict": "still_wrong", "obstacle": None, "known_at": None}
    for warning in warnings:
        if isinstance(warning, Miscalibrated) and warning.size.start >= found.since:
            subgroup = warning.size.subgroup
            if subgroup == found.subgroup:
                return found.model_copy(update=wrong)
            whole = next((group.whole for group in status.levels if group.subgroup == subgroup), None)
            level = whole if can_be_shown(whole, min_cell) else None
            return found.model_copy(update=wrong | {"subgroup": subgroup, "level": level})
        if isinstance(warning, RanksPoorly) and warning.ranking.start >= found.since:
            return found.model_copy(update=wrong | {"ranking_fault": warning.ranking.fault})
    return None
