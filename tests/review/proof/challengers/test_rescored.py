"""Under continuous follow-up an onset ends the chance of treatment, which must not make up cases."""

import numpy as np
import pytest
from scipy.special import expit

from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY
from calwatch.monitoring.closing import closed_results
from calwatch.simulation.trials.ward import TrialWard
from calwatch.studies.proof.contests import NAME, challenged_monitor, headline


def test_the_level_and_the_gain_are_right_where_clinicians_keep_acting_on_what_the_challenger_knows():
    ward = TrialWard("continuous", a_day=800, growth=1, trust=0.5, insight=3)
    stays = ward.admit(np.random.default_rng(0), 88)
    truth = stays.traits.untreated_risk
    live = expit(stays.traits.live)
    too_high = expit(stays.traits.informed + 0.5)
    rules = Rules.of(challenged_monitor(ward))
    row = headline(closed_results(stays.facts(rules, {NAME: too_high}), rules, 98 * DAY), rules.monitor)
    assert row.live.level.value == pytest.approx(truth.sum() / live.sum(), rel=0.05)
    assert row.gain.low < np.mean((truth - live) ** 2 - (truth - too_high) ** 2) < row.gain.high
