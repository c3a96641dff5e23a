"""The levels from which each alarm since the last restart gets its size."""

from datetime import UTC

from calwatch.events.alarms import Alarm
from calwatch.events.assessment import Level
from calwatch.events.times import to_micros
from calwatch.findings.sizes import AlarmEnd, AlarmLevels, is_flatter
from calwatch.monitoring.levels.assessment import Assessment
from calwatch.monitoring.levels.stretches import ChangeStretches
from calwatch.review.ratios import is_hidden_by_treatment, level_of
from calwatch.review.tallies import Mask


def alarm_levels(assessment: Assessment) -> dict[str, AlarmLevels]:
    """Return, by its id, the levels of each alarm of this chart: the raised one, and those that it closed.

    An alarm is left out if the untreated patients of its span cannot show how right the model was.
    """
    state = assessment.state
    if assessment.has_labels or state.config.assumption != "exchangeability":
        return {}
    found = {}
    for alarm in state.totals.alarms:
        end = state.end_of(alarm)
        if end and (levels := _levels_of(alarm, end, assessment)):
            found[alarm.alarm_id] = levels
    return found


def _levels_of(alarm: Alarm, end: AlarmEnd, assessment: Assessment) -> AlarmLevels | None:
    everything = assessment.stretches.everything
    stretches = ChangeStretches.of(alarm, end.time, everything, assessment.versions, assessment.cohort)
    members = assessment.groups.named(alarm.subgroup)[1] if alarm.subgroup else everything

    def level(stretch: Mask) -> Level | None:
        found = level_of(assessment.cohort.among(stretch & members), assessment.min_cell)
        return found and found.model_copy(update={"versions": assessment.versions.names_among(stretch)})

    whole = level(stretches.whole)
    if whole is None or is_hidden_by_treatment(assessment.cohort.among(stretches.whole)):
        return None
    still_ranks_worse = is_flatter(alarm.before.slope, alarm.after.slope)
    if still_ranks_worse:
        before = everything & (assessment.versions.opened < to_micros(alarm.change_time, UTC))
        slopes = [assessment.figures.of(side & members).slope for side in (before, stretches.after_alarm)]
        if slopes[0] and slopes[1]:
            still_ranks_worse = is_flatter(slopes[0].value, slopes[1].value)
    return AlarmLevels(
        level=whole,
        after_alarm=level(stretches.after_alarm),
        still_ranks_worse=still_ranks_worse,
        has_passed=end.has_passed,
        outcome_codes=assessment.state.config.outcome.codes,
    )
