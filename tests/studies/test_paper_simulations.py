"""The simulated patients are those that the studies say they are."""

import numpy as np
import pytest
from scipy.special import expit

from calwatch import in_training_share
from calwatch.episodes.fates import Fate
from calwatch.episodes.fixed.join import join
from calwatch.episodes.rules import Rules
from calwatch.events.inputs import Prediction
from calwatch.events.times import NEVER
from calwatch.studies.catalogue import nausea
from calwatch.studies.paper.learners import WeightedForecaster, while_retraining
from calwatch.studies.paper.patients import Propensity, World
from calwatch.studies.paper.surgery import care_events, forest_risks, simulate_registry


def true_model(predictors):
    return expit(predictors[:, :4] @ [2, 1, 1, 1])


def test_trust_changes_who_is_untreated_but_not_their_calibration():
    patients = World((Propensity(5),)).untreated(np.random.default_rng(0), true_model, 20_000)
    assert np.mean(patients.risk > 0.6) < 0.02
    assert patients.outcome.mean() == pytest.approx(patients.risk.mean(), abs=0.01)


def test_treating_on_a_confounder_leaves_healthier_patients_than_the_rest():
    rng = np.random.default_rng(0)
    world = World((Propensity(0, confounder=5),), confounder=1)
    assert world.untreated(rng, true_model, 20_000).outcome.mean() < 0.45
    assert world.before_deployment(rng, 20_000).outcome.mean() == pytest.approx(0.5, abs=0.015)


def test_the_forecaster_follows_a_change():
    rng, before, after = np.random.default_rng(0), World(), World(coefficients=(-2, -1, -1, -1))
    forecaster = WeightedForecaster(before.before_deployment(rng, 1000))
    last = while_retraining(rng, forecaster, [(before, 100), (after, 500)], every=10)[-100:]
    assert np.abs(last.risk - (1 - true_model(last.predictors))).mean() < 0.1


def test_the_join_counts_two_different_antiemetics_and_sets_the_training_share_aside():
    rng = np.random.default_rng(0)
    config, registry = nausea.configuration(rng), simulate_registry(rng)
    patients = registry.since_deployment
    treatments, outcomes = care_events(rng, registry)
    predictions = [
        Prediction(patient_id=registry.ids[i], time=registry.time(i), model="retrained", risk=0.2)
        for i in patients
    ]
    facts = nausea.as_facts(
        config, {"predictions": predictions, "treatments": treatments, "outcomes": outcomes}
    )

    episodes = join(facts, Rules.of(config.monitor("retrained-score")), NEVER)

    training = [in_training_share(registry.ids[i], nausea.TRAINING_SHARE, nausea.KEY) for i in patients]
    expected = np.select(
        [training, registry.antiemetics[patients] >= 2], [Fate.training, Fate.treated], Fate.monitored
    )
    assert episodes.fate.tolist() == expected.tolist()
    assert episodes.outcome.tolist() == registry.nausea[patients].tolist()


def test_the_retrained_forest_learns_from_neither_monitored_nor_future_outcomes():
    registry = simulate_registry(np.random.default_rng(0))
    index = np.arange(len(registry.ids))
    set_aside = index % 5 == 0
    _, risks = forest_risks(np.random.default_rng(1), registry, set_aside)

    registry.nausea[(index >= 2000) | (~set_aside & (index >= registry.since_deployment.start))] ^= True
    _, after_flipping = forest_risks(np.random.default_rng(1), registry, set_aside)

    assert np.array_equal(risks[:2001], after_flipping[:2001])
    assert not np.array_equal(risks, after_flipping)
