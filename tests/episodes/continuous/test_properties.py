from collections import Counter

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from calwatch.episodes.continuous.batches import batches
from calwatch.episodes.continuous.following import Following
from calwatch.episodes.episode import Moments
from calwatch.episodes.fates import Fate
from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.episodes.retention import Retention
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.times import LONG_AGO
from tests.episodes import stories
from tests.episodes.continuous.literal import follow
from tests.ward import HOUR, configured, followed, micros_at, predicted, standing_facts, treated

quick = settings(derandomize=True, database=None, deadline=None, max_examples=200)
NAMES = dict(zip(Pseudonyms("key").of(list("abc")).tolist(), "abc", strict=True))


def prepared(monitor, events):
    config = configured(monitor)
    return in_force(standing_facts(config, events)), Rules.of(config.monitors[0])


def hours(time):
    return (int(time) - micros_at(0)) // HOUR


def same(one, other):
    """A calendar chart's rows that are alike in all else may come in any order of their patients."""
    columns = vars(one).keys() - {"patient"}
    whose = [
        Counter(zip(rows.time, rows.fate, rows.risk, rows.patient, strict=True)) for rows in (one, other)
    ]
    return (
        all(np.array_equal(vars(one)[name], vars(other)[name]) for name in columns) and whose[0] == whose[1]
    )


@quick
@given(stories.continuous_monitors, stories.events, stories.rescoring, st.sampled_from([60, 150]))
def test_time_at_risk_follows_the_written_rules(monitor, events, scores, through):
    # The rules do not say which of a patient's predictions with one time and one risk stands.
    scores += [event for event in events if event[0] == "predictions"]
    scores = {(r["patient_id"], r["time"], r["risk"]): (f, r) for f, r in scores}
    events = [*scores.values(), *(event for event in events if event[0] != "predictions")]
    facts, rules = prepared(monitor, events)
    at_risk, stopped = follow(rules.monitor, events, through)

    following = Following(facts, rules)
    pieces = following.time_at_risk(LONG_AGO, micros_at(through))
    own = following.scores.facts[pieces.score]
    assert at_risk == Counter(
        (NAMES[patient], hour + 1, risk)
        for patient, risk, start, finish in zip(
            own.patient, own.value, pieces.start, pieces.finish, strict=True
        )
        for hour in range(hours(start), hours(finish))
    )
    rows = batches(following, LONG_AGO, micros_at(through))
    last = rows[rows.fate != Fate.open]
    assert stopped == Counter(
        (NAMES[patient], hours(time), Fate(fate).name, onset and fate == Fate.monitored)
        for patient, time, fate, onset in zip(last.patient, last.time, last.fate, last.outcome, strict=True)
    )
    # What the chart gets: moments that were at risk, which together stand for all of the time.
    moments = rows[rows.fate == Fate.open]
    assert moments.windows_at_risk().sum() * rules.window / HOUR == pytest.approx(at_risk.total(), rel=1e-5)
    for patient, time, risk in zip(moments.patient, moments.time, moments.risk, strict=True):
        # A calendar chart is not told whose a moment is, if it could be any of several patients'.
        names = [NAMES[patient]] if patient else NAMES.values()
        assert any((name, hours(time - 1) + 1, risk) in at_risk for name in names)


@quick
@given(
    stories.continuous_monitors,
    stories.events,
    stories.rescoring,
    stories.versions,
    st.randoms(use_true_random=False),
)
def test_duplicates_and_order_change_nothing(monitor, events, scores, versions, random):
    events = events + scores + versions
    noisy = events + random.choices(events, k=10)
    random.shuffle(noisy)
    assert same(
        *(batches(Following(*prepared(monitor, each)), LONG_AGO, micros_at(150)) for each in (events, noisy))
    )


@settings(quick, max_examples=80)
@example(followed({"min_count": 2}), [treated(1), treated(40)], [predicted(h) for h in range(0, 60, 9)], 0)
@given(stories.continuous_monitors, stories.events, stories.rescoring, st.sampled_from([0, 9]))
def test_folding_old_facts_away_changes_no_batch(monitor, events, scores, retained):
    facts, rules = prepared(monitor, events + scores)
    retention, held, parts = Retention([rules], retained * HOUR), facts, []
    for hour in range(0, 200, 6):
        known = held[held.time <= micros_at(hour)]
        parts.append(batches(Following(known, rules), micros_at(hour - 6), micros_at(hour)))
        held = retention.prune(held, micros_at(hour) + rules.grace)
    assert same(Moments.concat(parts), batches(Following(facts, rules), LONG_AGO, micros_at(198)))
    assert len(held) == 0
