"""The paper's sensitivity analysis: the reasons to treat change, so that selection bias is not constant.

After a baseline of 200, the risk shifts at episode 100 of 600, and the chart is on the risk scale.

The paper's table gives the confounder no effect on the outcome here, which leaves no bias to vary. So the
study is run both as printed, and with the effect that it has in the paper's study of false alarms.
"""

from functools import partial
from itertools import pairwise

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
_HORIZON = 600
_CHANGE = 100
# The confounder's coefficient in the log odds of the outcome.
_CONFOUNDER = {"as printed": 0.0, "confounded": 1.0}
# The episode after the baseline from which the reasons to treat differ.
_VIOLATIONS = {"never": _HORIZON, "at 300": 300, "at 100": 100}
_RISK_SHIFT = (-0.1, -0.02)
# The least-squares line of that shift on the predicted risk.
_PRIOR_SHIFT = prior_shift_for(-0.17, 0.085)


def _phases(confounder: float, violation: int) -> list[tuple[World, int]]:
    """Cut the series at the change and at the `violation`, and return each part's world and length."""
    phases = []
    for start, stop in pairwise(sorted({-_BASELINE, _CHANGE, violation, _HORIZON})):
        reasons = Propensity(-0.5 if start >= violation else 0, confounder=1, intercept=-1), Propensity(0.8)
        world = World(reasons, confounder=confounder, risk_shift=_RISK_SHIFT if start >= _CHANGE else ())
        phases.append((world, stop - start))
    return phases


def _run(rng: np.random.Generator, bayes: bool = False) -> AlarmTimes:
    times: AlarmTimes = {}
    for outcome, confounder in _CONFOUNDER.items():
        model = locked_model(World(confounder=confounder).before_deployment(rng, 2000))
        streams = {
            name: through_phases(rng, model, _phases(confounder, at)) for name, at in _VIOLATIONS.items()
        }
        for method in methods(bayes and not confounder):
            settings = paper_settings(
                rng, method, _PRIOR_SHIFT, scale="risk", baseline=_BASELINE, horizon=_HORIZON
            )
            for violation, episodes in streams.items():
                times[outcome, method, violation] = alarm_time(settings, episodes)
    return times


STUDY = Study(
    summary="Power on the risk scale when selection bias stops being constant",
    runs=1000,
    run=_run,
    full_run=partial(_run, bayes=True),
    table=partial(alarm_rows, columns=("outcome model", "method", "violation"), change=_CHANGE),
    draw=partial(draw_panels, horizon=_HORIZON, change=_CHANGE, legend="Violation"),
)
