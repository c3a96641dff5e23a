"""The paper's "Big shifts. Little shifts": a locked model against one that adapts.

After a baseline of 200, the outcome's coefficients shrink by 80% or 50% at episode 50 of 400. The paper does
not describe its forecaster's experts. Here they are online logistic regressions, weighted by their log loss,
and every 50 training patients one joins that is free to forget the past.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from calwatch.studies.paper.charts import (
    BATCH,
    AlarmTimes,
    alarm_rows,
    alarm_time,
    draw_panels,
    methods,
    paper_settings,
    prior_shift_for,
)
from calwatch.studies.paper.learners import WeightedForecaster, while_retraining
from calwatch.studies.paper.patients import Propensity, World, locked_model, through_phases
from calwatch.studies.study import Study

_BEFORE = World((Propensity(0.15),))
_BASELINE = 200
_HORIZON = 400
_CHANGE = 50
# The share by which the outcome's coefficients shrink, and so the calibration slope.
_SHRINKAGE = {"big shift": 0.8, "small shift": 0.5}


def _run(rng: np.random.Generator, bayes: bool = False) -> AlarmTimes:
    times: AlarmTimes = {}
    training = _BEFORE.before_deployment(rng, 200)
    for shift, shrinkage in _SHRINKAGE.items():
        after = replace(
            _BEFORE, coefficients=tuple((1 - shrinkage) * value for value in _BEFORE.coefficients)
        )
        phases = [(_BEFORE, _BASELINE + _CHANGE), (after, _HORIZON - _CHANGE)]
        streams = {
            "locked": through_phases(rng, locked_model(training), phases),
            "retrained": while_retraining(rng, WeightedForecaster(training), phases, BATCH),
            "retrained on 4 times the data": while_retraining(
                rng, WeightedForecaster(training), phases, BATCH, supply=4
            ),
        }
        for method in methods(bayes):
            settings = paper_settings(
                rng, method, prior_shift_for(shrinkage), baseline=_BASELINE, horizon=_HORIZON
            )
            for model, episodes in streams.items():
                times[shift, method, model] = alarm_time(settings, episodes)
    return times


STUDY = Study(
    summary="Time to an alarm after big and small shifts, for a locked and a retrained model",
    runs=1000,
    run=_run,
    full_run=partial(_run, bayes=True),
    table=partial(alarm_rows, columns=("shift", "method", "model"), change=_CHANGE),
    draw=partial(draw_panels, horizon=_HORIZON, change=_CHANGE),
)
