from datetime import UTC

import numpy as np
import pytest

from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.events.inputs import EVENT_TYPES, FEEDS
from calwatch.events.times import to_micros
from calwatch.feeds.profiles import FeedProfile
from calwatch.monitoring.charting import charting_of
from calwatch.monitoring.closing import closed_episodes
from calwatch.simulation import hospital, story
from tests.faults.trial import SCORED_ONCE
from tests.ward import configured, replay, standing_facts

PROFILES = {feed: FeedProfile() for feed in FEEDS}


def test_events_are_valid_seeded_and_in_time_order():
    events = list(hospital.events(300, seed=1))
    times = [EVENT_TYPES[feed].model_validate(record).time for feed, record in events]
    assert times == sorted(times)
    assert hospital.START <= times[0] < times[-1] < hospital.END
    assert events == list(hospital.events(300, seed=1)) != list(hospital.events(300, seed=2))


@pytest.fixture(scope="module")
def facts():
    config = configured(*hospital.monitors())
    return standing_facts(config, list(hospital.events(25_000)))


@pytest.mark.parametrize(
    "monitor", configured(*hospital.monitors()).monitors, ids=lambda monitor: monitor.name
)
def test_trust_rises_in_both_models_and_only_one_decays(facts, monitor):
    rows = closed_episodes(facts, Rules.of(monitor), to_micros(hospital.END, UTC))
    early = rows.time < to_micros(hospital.TRUST_RISES[0], UTC)
    late, treated = rows.time >= to_micros(hospital.DECAY_STARTS, UTC), rows.fate == Fate.treated
    high = (rows.risk > 0.15) & (rows.fate != Fate.open)
    assert treated[late & high].mean() > 1.5 * treated[early & high].mean()

    observations = charting_of(monitor).observations.of(rows, np.arange(len(rows)), [])
    observed = rows.outcome * ~treated
    predicted = observations.predicted() * ~treated
    before, after = (observed[part].sum() / predicted[part].sum() for part in (~late, late))
    assert before == pytest.approx(1, abs=0.15)
    assert after > 1.8 * before if monitor.name == hospital.DECAYED else after == pytest.approx(1, abs=0.08)


def test_the_sepsis_ward_is_one_that_fixed_follow_up_is_warned_off(facts):
    (fixed,) = hospital.monitors(SCORED_ONCE[:1])
    status = replay(configured(fixed, hospital.monitors()[1]), facts, PROFILES, to_micros(hospital.END, UTC))
    warned, sound = (
        [w.message for w in each.warnings if w.kind == "treatment_timing"] for each in status.monitors
    )
    assert "began inside treatment.window" in warned[0] and "treated after treatment.window" in warned[0]
    assert sound == []


def test_the_hospital_alarms_for_the_decayed_model_alone_and_alike_under_any_key():
    # Weekly batches and a smaller hospital keep this quick.
    monitors = [monitor | {"chart": {"batch": "7d"}} for monitor in story.monitors()]
    events = list(hospital.events(6_000))
    charts = []
    for key in ("one key", "another"):
        config = configured(*monitors, pseudonym_key=key)
        status = replay(config, standing_facts(config, events), PROFILES, to_micros(hospital.END, UTC))
        decayed, steady = status.monitors
        assert decayed.alarms[0].time > hospital.DECAY_STARTS and not steady.alarms
        charts.append([decayed.chart, steady.chart])
    assert charts[0] == charts[1]
