"""How far an alarm overstates its change.

A chart stops on a run of unusual outcomes, and dates the change to where that run began. So the episodes that
raise an alarm show more of a change than there is, and later ones do not.
"""

from scipy.special import kl_div

from calwatch.events.alarms import Alarm
from calwatch.events.assessment import Level
from calwatch.findings.sizes import ENOUGH_CASES, ErrorSize, Size, is_flatter

# Choosing both ends of a run adds about this much to its z squared.
_CHOSEN_BY_THE_CHART = 3
# The near end of an early interval allows for this many times the usual overstatement.
_MOST_OVERSTATED = 3


def has_enough_cases(level: Level | None) -> bool:
    """Say whether a level of the episodes after an alarm is sure enough to size the change alone."""
    return level is not None and max(level.observed, level.predicted) >= ENOUGH_CASES


def _lucky_cases(alarm: Alarm) -> float:
    """Estimate how many of the alarm's extra cases were luck. It is below 0 if there were fewer.

    It is the share k / z² of them, which has the form of James and Stein's (1961) shrinkage. So a change that
    only just showed loses about a fifth, and a gross one next to nothing.
    """
    if alarm.observed is None or not alarm.expected:
        return 0.0
    z_squared = 2 * float(kl_div(alarm.observed, alarm.expected))
    share = _CHOSEN_BY_THE_CHART / max(z_squared, _CHOSEN_BY_THE_CHART)
    return share * (alarm.observed - alarm.expected)


def shrunk(size: Size, alarm: Alarm, after_alarm: Level | None = None) -> Size:
    """Make an early estimate from a size since the alarm's change, whose part `after_alarm` has no luck."""
    if not isinstance(size, ErrorSize):
        return size.model_copy(update={"basis": "early"})
    luck = _lucky_cases(alarm)
    if size.against == "predicted":
        # Under continuous follow-up, a level has only a share of the cases that the chart had.
        until_alarm = size.expected - (after_alarm.predicted if after_alarm else 0)
        luck *= until_alarm / max(alarm.predicted or 0, until_alarm, 1e-9)
    if size.extra * (size.extra - luck) < 0:
        # Shrinking must not turn too many cases into too few.
        luck = size.extra
    size = size.model_copy(update={"basis": "early", "luck": luck, "ranks_worse": False})
    ranks_worse = size.severity == "low" and is_flatter(alarm.before.slope, alarm.after.slope)
    return size.model_copy(update={"ranks_worse": ranks_worse})


def early_interval(level: Level, alarm: Alarm, luck: float) -> tuple[float, float]:
    """Widen a level's interval towards the level before the change, but no further than that."""
    if not (luck and alarm.expected and alarm.predicted):
        return level.low, level.high
    usual = alarm.expected / alarm.predicted
    widening = _MOST_OVERSTATED * abs(luck) / level.predicted
    estimate = (level.observed - luck) / level.predicted
    if luck > 0:
        return round(min(level.low, estimate, max(level.low - widening, usual)), 3), level.high
    return level.low, round(max(level.high, estimate, min(level.high + widening, usual)), 3)
