"""Whether a move could be what changed the outcomes, where they do not single its patients out."""

from calwatch.monitoring.diagnosis.overall import OverallChange
from calwatch.monitoring.diagnosis.trials import SuspectTrial

NEAR = 30
"""A move within this many days of a change is of its time."""
TELLING_GAIN = 4.0
"""The log likelihood that a cell must gain for its outcomes to count as changed."""

# A move fits the outcomes unless a change for everyone fits better by this much log likelihood. One from
# another time gets less leeway.
_LEEWAY = 3.0
_LEEWAY_AT_ANOTHER_TIME = 0.5
# A feature that left the scores alone cannot have put the model out as an input. If it moved for nearly
# everyone, only its day speaks for it, and that must be this close to the day that fits the outcomes best.
_SAME_DAYS = 10


def goes_with_scores(trial: SuspectTrial) -> bool:
    """Say whether the scores moved with it, in the way that would put the model out as it has been."""
    return trial.suspect.move is not None and trial.suspect.move.scores * trial.own_z < 0


def fits_the_change(trial: SuspectTrial, gain: float, overall: OverallChange) -> bool:
    """Say whether a sure move fits. `gain` is the log likelihood that a change in its patients gains."""
    suspect = trial.suspect
    lag = suspect.day - overall.since_day
    # After a day that a person gave, any move is of interest. An alarm is about one change.
    is_timely = abs(lag) <= NEAR if overall.is_alarm else lag >= -NEAR
    if goes_with_scores(trial) and (is_timely or 2 * gain >= TELLING_GAIN):
        return True
    has_moved_scores = suspect.move is not None and suspect.move.scores != 0
    if overall.is_alarm and suspect.cell.what != "version" and not has_moved_scores:
        if trial.is_nearly_everyone and abs(suspect.day - overall.best_day) > _SAME_DAYS:
            return False
        return gain >= max(overall.gain, TELLING_GAIN)
    if is_timely:
        return gain >= overall.gain - _LEEWAY
    return gain >= max(overall.gain - _LEEWAY_AT_ANOTHER_TIME, TELLING_GAIN)
