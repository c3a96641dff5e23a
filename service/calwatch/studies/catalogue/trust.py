"""The paper's "Clinician trust": whether treating the flagged patients hides a change.

After a baseline of 200, a locked model's calibration slope halves at episode 50 of 400. Under over-trust,
nearly everyone above 50% is treated.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from calwatch.studies.paper.charts import (
    AlarmTimes,
    alarm_rows,
    alarm_time,
    draw_panels,
    methods,
    paper_settings,
    prior_shift_for,
)
from calwatch.studies.paper.patients import Propensity, World, locked_model, through_phases
from calwatch.studies.study import Study

_BASELINE = 200
_HORIZON = 400
_CHANGE = 50
# The weight of the predicted log odds in the log odds of treatment.
_TRUST = {"no trust": 0.01, "calibrated trust": 1.0, "over-trust": 5.0}
# Both halve the slope. With the lower intercept too, low risks stay much as they were.
_INTERCEPTS = {"symmetric shift": 0.0, "high-risk shift": -0.75}


def _run(rng: np.random.Generator, bayes: bool = False) -> AlarmTimes:
    times: AlarmTimes = {}
    model = locked_model(World().before_deployment(rng, 2000))
    for shift, intercept in _INTERCEPTS.items():
        streams = {}
        for trust, weight in _TRUST.items():
            before = World((Propensity(weight),))
            after = replace(before, coefficients=(1, 0.5, 0.5, 0.5), intercept=intercept)
            streams[trust] = through_phases(
                rng, model, [(before, _BASELINE + _CHANGE), (after, _HORIZON - _CHANGE)]
            )
        for method in methods(bayes):
            settings = paper_settings(
                rng, method, prior_shift_for(0.5, intercept), baseline=_BASELINE, horizon=_HORIZON
            )
            for trust, episodes in streams.items():
                times[shift, method, trust] = alarm_time(settings, episodes)
    return times


STUDY = Study(
    summary="Time to an alarm at three levels of clinician trust, for symmetric and high-risk shifts",
    runs=1000,
    run=_run,
    full_run=partial(_run, bayes=True),
    table=partial(alarm_rows, columns=("shift", "method", "trust"), change=_CHANGE),
    draw=partial(draw_panels, horizon=_HORIZON, change=_CHANGE),
)
