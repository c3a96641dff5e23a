"""What keeps a monitor from being recalibrated however many outcomes it has."""

from collections.abc import Sequence

from calwatch.events.status import Notice, RiskBand
from calwatch.events.times import DAY
from calwatch.findings.holes import Hole
from calwatch.findings.recalibration import AnotherModel, FeedHasHole, Obstacle, RuledOutByWarning, Unsuited
from calwatch.monitoring.recalibration.choosing import Chosen, another_model
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.monitoring.state import MonitorState
from calwatch.monitoring.status import OwnStatus
from calwatch.review.cohort import Cohort

# No correction is given with more than this share of the predicted outcomes in blind spots.
_MOST_BLIND = 0.5
# A hole that lasts could explain the error once it reaches this share of the episodes. Its start is only an
# estimate, so leaving them out may not be enough.
_MATERIAL_SHARE = 0.02
# Under these warnings some outcomes or treatments may be missing, with no hole to say which.
_LOSSES = (
    "unmatched_patients",
    "unmatched_outcome_codes",
    "unmatched_treatment_codes",
    "unread_records",
    "late_records",
)


def obstacle_in_monitor(
    state: MonitorState, status: OwnStatus, warnings: Sequence[Notice], *, is_start_given: bool
) -> Obstacle | None:
    """Find what rules out a correction for any of a monitor's episodes."""
    if state.has_labels:
        return Unsuited("labels")
    if state.config.assumption != "exchangeability":
        return Unsuited("selection_bias")
    if any(finding.kind == "treatment_timing" for finding in status.findings):
        return Unsuited("treatment_timing")
    # A user who gives a start may know that the ids have matched since then.
    barring = ("versions_mixed",) if is_start_given else ("versions_mixed", "unmatched_patients")
    return next(
        (RuledOutByWarning(notice.kind, notice.message) for notice in warnings if notice.kind in barring),
        None,
    )


def possible_losses(warnings: Sequence[Notice]) -> list[RuledOutByWarning]:
    """Pick the warnings that say that records may be missing."""
    return [RuledOutByWarning(notice.kind, notice.message) for notice in warnings if notice.kind in _LOSSES]


def lasting_hole(holes: Sequence[Hole], chosen: Chosen, *, has_answer: bool) -> FeedHasHole | None:
    """Find a hole that has not ended, if it could explain the error or keeps an answer from coming."""
    for hole in holes:
        is_in_the_way = chosen.share_in_holes >= _MATERIAL_SHARE or (
            hole.found is not None and not has_answer
        )
        if hole.before is None and is_in_the_way:
            return FeedHasHole(hole)
    return None


def obstacle_in_episodes(
    rows: Cohort, bands: Sequence[RiskBand], score_history: ScoreHistory
) -> Obstacle | None:
    """Check that some episodes, which are in order, were scored by one model and are not mostly unseen."""
    if change := another_model(score_history, int(rows.opened[0]) // DAY, int(rows.opened[-1]) // DAY):
        return AnotherModel(change)
    blind = [(rows.risk >= band.lower) & (rows.risk < band.upper) for band in bands if band.blind]
    if sum(rows.risk[is_in_band].sum() for is_in_band in blind) > _MOST_BLIND * rows.risk.sum():
        return Unsuited("blind_spots")
    return None
