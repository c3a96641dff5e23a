"""A monitor's log gives back what the monitor reads, in bytes that earlier releases wrote too."""

import numpy as np
import pytest

from calwatch.episodes.episode import MomentKind
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.closing import closed_episodes
from calwatch.stream.store.monitors.episode_log import pack_episodes, unpack_episodes
from tests.ward import configured, followed, micros_at, outcome, predicted, standing_facts


@pytest.fixture
def config():
    return configured(followed(covariates=["age"]))


@pytest.fixture
def moments(config):
    """One patient, who is rescored every day and has the onset on the ninth."""
    scores = [predicted(24 * day, 0.1 + day / 32, covariates={"age": 60 + day}) for day in range(9)]
    facts = standing_facts(config, [*scores, outcome(200)])
    return closed_episodes(facts, Rules.of(config.monitors[0]), micros_at(0) + 20 * DAY)


def test_the_end_of_a_first_window_has_the_first_score_beside_the_one_in_force(moments):
    for table in (moments, unpack_episodes([pack_episodes(moments)])):
        window = table[table.is_of_kind(MomentKind.first_window)]
        assert (window.first_risk.tolist(), window.risk.tolist()) == ([0.1], [pytest.approx(0.1 + 1 / 32)])
        assert "60" in window.first_covariates[0]


def test_every_kind_of_moment_comes_back_from_the_log_as_that_kind(moments):
    unpacked = unpack_episodes([pack_episodes(moments[:40]), pack_episodes(moments[40:])])
    assert set(moments.kind) == set(MomentKind)
    np.testing.assert_array_equal(unpacked.kind, moments.kind)
    np.testing.assert_array_equal(unpacked.outlasted_first_week, moments.outlasted_first_week)


def test_a_monitor_that_is_given_its_log_ends_in_the_same_state(config, moments):
    live = RunningMonitor(config.monitors[0])
    restored = RunningMonitor(config.monitors[0])
    live.update(moments)
    restored.update(unpack_episodes([pack_episodes(moments)]))
    assert restored.to_bytes() == live.to_bytes()
