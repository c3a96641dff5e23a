"""A monitor's log gives back what the monitor reads, in bytes that earlier releases wrote too."""

from dataclasses import replace

import numpy as np
import pytest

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


def test_every_column_of_a_moment_comes_back_from_the_log(moments):
    unpacked = unpack_episodes([pack_episodes(moments[:40]), pack_episodes(moments[40:])])
    assert set(moments.is_at_risk) == {True, False}
    np.testing.assert_equal(vars(unpacked), vars(moments))


def test_the_ends_of_first_weeks_and_windows_that_earlier_releases_logged_are_passed_over(moments):
    marks = np.zeros(len(moments), np.uint8)
    marks[:3] = 4, 16 | 32, 8
    unpacked = unpack_episodes([pack_episodes(replace(moments, marks=marks))])
    np.testing.assert_equal(vars(unpacked), vars(moments[2:]))


def test_a_monitor_that_is_given_its_log_ends_in_the_same_state(config, moments):
    live = RunningMonitor(config.monitors[0])
    restored = RunningMonitor(config.monitors[0])
    live.update(moments)
    restored.update(unpack_episodes([pack_episodes(moments)]))
    assert restored.to_bytes() == live.to_bytes()
