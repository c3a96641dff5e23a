"""From when a model is judged anew: since a new version came into use, or since its alarm was closed."""

from dataclasses import dataclass, replace
from datetime import UTC
from typing import Literal, NamedTuple, Self

import numpy as np

from calwatch.events.alarms import Alarm
from calwatch.events.times import DAY, LONG_AGO, to_micros
from calwatch.monitoring.levels.versions import Versions
from calwatch.monitoring.state import MonitorState
from calwatch.review.tallies import Mask

# A version is out of use once others have opened so many episodes without it, over so long a time.
_EPISODES_AWAY = 100
_TIME_AWAY = 7 * DAY
# Versions that both score among the first so many episodes were there from the start.
_FIRST_EPISODES = 30
# A model is retrained as a matter of course if so many versions came in so short a time, which takes in a
# monthly round. It has stopped once one version has lasted for that time.
_ROUTINE_VERSIONS = 4
_ROUTINE_TIME = 100 * DAY


@dataclass(frozen=True)
class NewStart:
    """A time from which a model is judged anew."""

    after: Literal["new_version", "closed_alarm"]
    time: int
    rows: Mask
    """The results that are judged."""
    alarm: Alarm | None
    """The alarm that the change may have answered."""

    def moved_to(self, time: int, versions: Versions) -> Self:
        """Leave out the results that opened before a later time."""
        return replace(self, time=time, rows=self.rows & (versions.opened >= time))


class _Spell(NamedTuple):
    """A time for which a version was in use. After a rollback, one version has a second spell."""

    began: int
    place: int
    """The version's place among the names."""
    has_ended: bool


def start_of_recovery(state: MonitorState, versions: Versions) -> NewStart | None:
    """Find the latest change that asks for proof, or None if there is none or a later alarm has spoken.

    No version of a model that is retrained routinely lasts long enough to be judged. So there only an alarm
    raises the question, and all the versions since are judged together.
    """
    totals = state.totals
    alarm = totals.alarms[-1] if totals.alarms else None
    alarm_time = to_micros(alarm.time, UTC) if alarm else LONG_AGO
    is_raised = state.has_raised_alarm
    closed_at = totals.closed.time if alarm and totals.closed and totals.closed.is_of(alarm) else None

    spells = _new_spells(versions)
    since_alarm = [spell for spell in spells if spell.began > alarm_time]
    if _is_routine(spells, versions):
        chosen = [spell for spell in since_alarm if is_raised or spell.began <= (closed_at or LONG_AGO)]
        judged = since_alarm if chosen else []
    else:
        judged = [spell for spell in since_alarm if not spell.has_ended][-1:]
    if judged:
        began = judged[0].began
        rows = (versions.opened >= began) & np.isin(versions.places, [spell.place for spell in judged])
        is_an_answer = is_raised or (closed_at is not None and began < closed_at + _ROUTINE_TIME)
        return NewStart("new_version", began, rows, alarm if is_an_answer else None)
    if closed_at is not None and not is_raised:
        return NewStart("closed_alarm", closed_at, versions.opened >= closed_at, alarm)
    return None


def _new_spells(versions: Versions) -> list[_Spell]:
    """List the spells of all versions, oldest first, but for those with which the results begin."""
    if len(versions.names) < 2:
        return []
    in_time = np.sort(versions.opened)
    order = np.lexsort((versions.opened, versions.places))
    opened = versions.opened[order]
    places = versions.places[order]
    earlier_episodes = in_time.searchsorted(opened)

    is_last = np.append(places[1:] != places[:-1], True)
    next_opened = np.where(is_last, in_time[-1], np.roll(opened, -1))
    episodes_away = in_time.searchsorted(next_opened) - in_time.searchsorted(opened, "right")
    goes_away = (episodes_away >= _EPISODES_AWAY) & (next_opened - opened >= _TIME_AWAY)
    lasts = np.flatnonzero(goes_away | is_last)
    firsts = np.append(0, lasts[:-1] + 1)
    return sorted(
        _Spell(int(opened[first]), int(places[first]), bool(goes_away[last]))
        for first, last in zip(firsts, lasts, strict=True)
        if earlier_episodes[first] >= _FIRST_EPISODES
    )


def _is_routine(spells: list[_Spell], versions: Versions) -> bool:
    if len(spells) < _ROUTINE_VERSIONS:
        return False
    newest = spells[-1].began
    has_stopped = int(versions.opened.max()) - newest > _ROUTINE_TIME
    return newest - spells[-_ROUTINE_VERSIONS].began <= _ROUTINE_TIME and not has_stopped
