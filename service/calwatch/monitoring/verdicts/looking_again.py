"""Looks again around the change of a raised alarm, as later days come in."""

from calwatch.events.diagnosis import Diagnosis
from calwatch.monitoring.levels.patients import AroundAlarm
from calwatch.monitoring.state import MonitorState
from calwatch.monitoring.verdicts.coincidences import circumstances_of
from calwatch.monitoring.verdicts.lookups import Lookups
from calwatch.wording.feeds.circumstances import coincided_in_words, looked_at_in_words
from calwatch.wording.phrases import Subject


def look_again(
    state: MonitorState, lookups: Lookups, diagnosis: Diagnosis | None, subject: Subject, min_cell: int
) -> AroundAlarm:
    """Say what is known of the last alarm's circumstances, by the newest episode that has closed."""
    totals = state.totals
    seen = circumstances_of(totals.alarms[-1], state, lookups.score_history, lookups.counts, totals.newest)
    untold = seen.beside(diagnosis)
    coincided = coincided_in_words(seen, subject)
    still_news = coincided_in_words(untold, subject)
    return AroundAlarm(
        coincided=coincided,
        looked_at=looked_at_in_words(untold, subject, min_cell),
        in_diagnosis=[sentence for sentence in coincided if sentence not in still_news],
    )
