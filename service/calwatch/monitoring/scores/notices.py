"""The warnings that the scores give: `not_watched` and `scores_shifted`."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from calwatch.episodes.rules import Rules
from calwatch.events.inputs import match_key
from calwatch.events.status import Notice, WarningKind
from calwatch.events.times import DAY, HOUR, LONG_AGO
from calwatch.feeds.activity import heard
from calwatch.feeds.profiles import FeedProfile
from calwatch.monitoring.scores.lapses import longest_excusable_silence, start_of_lapse
from calwatch.monitoring.scores.shifts import ScoreShift, find_shifts
from calwatch.monitoring.scores.trace import BINS, EDGES, Days, Trace, quantiles
from calwatch.monitoring.verdicts.sentences import STUCK, day_in_words, percent

HISTORY = 420
"""The days that a habit is taken from."""

_FEWEST_BLANK = 20


@dataclass(frozen=True)
class Finding:
    """A warning, with the day on which its cause began."""

    notice: Notice
    day: int


def judge_scores(
    trace: Trace, rules: Rules, predictions: FeedProfile, now: int, accepted: int = LONG_AGO
) -> list[Finding]:
    """As of the predictions feed's clock. A restart at the time `accepted` takes earlier shifts as meant."""
    today = now // DAY
    if now == LONG_AGO or (last := trace.last_scored(today + 1)) is None:
        return []
    if not (days := trace.days(last - HISTORY, min(last + 1, today))):
        return []
    found = [_silence(days, last, rules, predictions, now), _blank(days, rules)]
    for shift in find_shifts(days)[-1:]:
        if shift.end is None and (shift.sign == "stuck" or (days.first + shift.start) * DAY > accepted):
            notice = Notice(kind=WarningKind.scores_shifted, message=shift_in_words(shift, days))
            found.append(Finding(notice, days.first + shift.start))
    return list(filter(None, found))


def _silence(days: Days, last: int, rules: Rules, predictions: FeedProfile, now: int) -> Finding | None:
    """It counts the days on which the feed was heard. If the whole feed is silent, `feed_stalled` says so."""
    others = np.unique(heard(predictions.producers.values(), now)[0] * HOUR // DAY)
    silent = np.count_nonzero((others > last) & (others < (now - rules.grace) // DAY))
    if silent <= longest_excusable_silence(days.scores):
        return None
    rate = float(days.scores.mean())
    message = (
        f"Not watched: model {rules.monitor.model} has sent no score since {day_in_words(last)}, though the "
        f"feed goes on. It used to send about {rate:,.{int(rate < 10)}f} a day."
    )
    return Finding(Notice(kind=WarningKind.not_watched, message=message), last)


def _blank(days: Days, rules: Rules) -> Finding | None:
    """It shows here at once, and in the episodes' fates only when their windows have passed."""
    scores = days.scores
    if (start := start_of_lapse(scores - days.tally("incomplete"), scores, _FEWEST_BLANK)) is None:
        return None
    names = [covariate.name for covariate in rules.monitor.covariates]
    name = max(names, key=lambda name: days.tally(f"missing:{match_key(name)}")[start:].sum())
    since = day_in_words(days.first + start)
    message = (
        f"Not watched: the covariate {name} has been missing from most predictions since {since}, so their "
        "episodes cannot be charted."
        if start
        else f"Not watched: no prediction has a column or key called {name} with a value in it, so no "
        "episode can be charted. Check its spelling under covariates."
    )
    return Finding(Notice(kind=WarningKind.not_watched, message=message), days.first + start)


def shift_in_words(shift: ScoreShift, days: Days) -> str:
    since, sides = day_in_words(days.first + shift.start), (shift.before, shift.after)
    if not (shift.before + shift.after)[1:-1].any():
        old, new = (percent(side[-1] / side.sum()) for side in sides)
        return f"The labels have shifted: the share labelled 1 went from {old} to {new} on {since}."
    if shift.sign == "stuck":
        shares = [side / side.sum() for side in sides]
        place = int((shares[1] - shares[0]).argmax())
        near = 0 if place == 0 else 1 if place == BINS - 1 else expit(EDGES[place : place + 2].mean())
        old, new = (f"{share[place]:.0%}" for share in shares)
        return f"{STUCK}: {new} were near {percent(near)} from {since}, against {old} before."
    if shift.sign == "level":
        (old_median,), (new_median,) = (quantiles(side, [0.5]) for side in sides)
        return (
            f"The scores have shifted: their median went from {percent(old_median)} to "
            f"{percent(new_median)} on {since}."
        )
    old, new = (" to ".join(map(percent, quantiles(side, [0.1, 0.9]))) for side in sides)
    return f"The scores have shifted: most were from {old} until {since}, and then from {new}."
