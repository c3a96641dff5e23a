"""Looks again around the change of a raised alarm, as later days come in."""

from calwatch.monitoring.levels.patients import AroundAlarm
from calwatch.monitoring.state import MonitorState
from calwatch.monitoring.verdicts.coincidences import circumstances_of
from calwatch.monitoring.verdicts.lookups import Lookups
from calwatch.wording.feeds.circumstances import coincided_in_words, looked_at_in_words
from calwatch.wording.phrases import Subject


def look_again(state: MonitorState, lookups: Lookups, subject: Subject, min_cell: int) -> AroundAlarm:
    """Say what is known of the last alarm's circumstances, by the newest episode that has closed."""
    totals = state.totals
    seen = circumstances_of(totals.alarms[-1], state, lookups.score_history, lookups.counts, totals.newest)
    return AroundAlarm(
        coincided=coincided_in_words(seen, subject), looked_at=looked_at_in_words(seen, subject, min_cell)
    )
