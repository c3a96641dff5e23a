"""From a monitor's figures and warnings to the worst that is known of it."""

from collections.abc import Sequence
from dataclasses import replace

from calwatch.config import MonitorConfig
from calwatch.events.status import MonitorStatus, PeriodSummary
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.findings.feed_warnings import UNMATCHED_CODE_KINDS
from calwatch.findings.sizes import (
    ErrorSize,
    can_be_shown,
    order_of_harm,
)
from calwatch.findings.verdicts import (
    Alarmed,
    Conclusion,
    Failed,
    NothingFound,
    SeriousWarning,
    SizedAlarm,
    Warned,
)
from calwatch.findings.warnings import (
    Drifted,
    Finding,
    Miscalibrated,
    NotWatched,
    RanksPoorly,
    ScoresShifted,
    TreatmentMoved,
)
from calwatch.monitoring.verdicts.alarmed import conclusion_of_alarm, outranks

# The kinds of warning under which a chart may be empty or wrong, because events miss the monitor.
_UNMATCHED_KINDS = {"unmatched_patients", *UNMATCHED_CODE_KINDS.values()}


def conclude(
    status: MonitorStatus,
    warnings: Sequence[Finding],
    alarms: Sequence[SizedAlarm],
    config: MonitorConfig,
    min_cell: int,
    circumstances: Sequence[str] = (),
) -> Conclusion:
    """The first that holds of: a failure, an alarm, a serious warning, and nothing found.

    But a warning that is worse than the alarm comes before it. `circumstances` are as in `Alarmed`.
    """
    is_mistimed = any(warning.kind == "treatment_timing" for warning in warnings)
    if status.state == "failed":
        return Failed(str(status.error))
    if status.raised_alarm:
        alarmed = conclusion_of_alarm(status, alarms[-1], config, min_cell, is_mistimed=is_mistimed)
        if rival := _most_serious([warning for warning in warnings if outranks(warning, alarmed, status)]):
            return Warned(rival, is_mistimed, None, milder_alarm=alarms[-1])
        return replace(alarmed, circumstances=circumstances) if isinstance(alarmed, Alarmed) else alarmed
    if serious := _most_serious(warnings):
        return Warned(serious, is_mistimed, _quiet_period(status))
    level = status.levels[0].whole if status.levels and not status.no_level else None
    return NothingFound(
        in_baseline=status.state == "baseline",
        level=level if can_be_shown(level, min_cell) else None,
        has_warnings=bool(warnings),
        has_unmatched_events=any(warning.kind in _UNMATCHED_KINDS for warning in warnings),
        is_in_a_gap=is_in_a_gap(status),
        quiet_period=_quiet_period(status),
    )


def is_said_by(conclusion: Conclusion, warning: Finding) -> bool:
    """Whether the verdict already tells what this warning would, so that a page need not repeat it."""
    if isinstance(conclusion, Warned):
        return warning == conclusion.warning
    if isinstance(conclusion, Alarmed) and isinstance(warning, Miscalibrated):
        if not isinstance(conclusion.size, ErrorSize):
            return False
        # The last twelve months hold the alarm's patients, and would only give its error again, diluted.
        is_same_way = (conclusion.size.extra > 0) == (warning.size.extra > 0)
        return is_same_way and conclusion.size.subgroup == warning.size.subgroup
    return False


def harm(status: MonitorStatus) -> tuple[int, bool, float]:
    """A key that sorts the monitor with the most harmful verdict first, and the quiet ones last."""
    verdict = status.verdict
    assert verdict is not None
    rank, over_predicts, size = order_of_harm(verdict.severity, verdict.extra)
    if verdict.kind == "quiet":
        rank += 1
    return rank, over_predicts, size


def _most_serious(warnings: Sequence[Finding]) -> SeriousWarning | None:
    serious = [warning for warning in warnings if isinstance(warning, SeriousWarning)]
    return min(serious, key=_order_of_warning, default=None)


def _order_of_warning(warning: SeriousWarning) -> tuple[float, ...]:
    """A key that sorts a cause before what it would cause, and then the more harmful first."""
    match warning:
        case NotWatched():
            return (0,)
        case ScoresShifted(is_stuck=True):
            return (1,)
        case RanksPoorly(severity="high"):
            return (2,)
        case Miscalibrated(size=size):
            return (3, *order_of_harm(size.severity, size.shown_extra))
        case RanksPoorly():
            return (4,)
        case Drifted():
            return (5,)
        case TreatmentMoved():
            return (6,)
        case FeaturesShifted(what=what, scores=scores):
            has_moved_the_scores = scores in ("rose", "fell")
            return (7 if has_moved_the_scores else 9, what not in ("blank", "stuck"))
    return (8,)


def is_in_a_gap(status: MonitorStatus) -> bool:
    """Whether a monitor's newest episodes are being left out, because a feed may be incomplete."""
    newest = status.time
    if newest is None:
        return False
    return any((gap.start or newest) <= newest <= gap.end for gap in status.gaps)


def _quiet_period(status: MonitorStatus) -> PeriodSummary | None:
    if status.periods and status.periods[-1].ended == "quiet":
        return status.periods[-1]
    return None
