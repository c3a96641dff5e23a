"""The paper's "Monitoring a continually retrained model": nothing changes but the model.

Of 50 predictors, 3 matter. The paper gives neither sizes nor hyperparameters, and the rates depend on them.
Here the baseline is 200 and the horizon 400. A model starts from 200 patients, and is refitted after every
100 more, who are never monitored. The boosted one has 20 trees of depth 2, and Platt scaling. Not all these
alarms are false, since successive versions do differ in calibration.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from calwatch.studies.figures import plot_alarm_times
from calwatch.studies.paper.charts import (
    ALPHA,
    METHOD_NAMES,
    AlarmTimes,
    alarm_rows,
    alarm_time,
    by_cell,
    paper_settings,
)
from calwatch.studies.paper.learners import Refitted, while_retraining
from calwatch.studies.paper.patients import Propensity, World
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WORLD = World((Propensity(0.5),), predictors=50, coefficients=(2, 1, 1))
_BASELINE = 200
_HORIZON = 400
_FIRST_TRAINING = 200
_RETRAIN_EVERY = 100
_SCALES = ("risk", "logit")


class _RetrainingRun(NamedTuple):
    times: AlarmTimes
    auc: dict[str, list[float]]
    """For each model, the area under the ROC curve of each version, among the patients who were monitored."""


def _classifiers() -> dict[str, Any]:
    from sklearn.calibration import CalibratedClassifierCV
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.linear_model import LogisticRegression

    # Few trees and coarse bins, since every run fits 24 of these.
    trees = HistGradientBoostingClassifier(
        max_iter=20, learning_rate=0.25, max_depth=2, max_bins=12, random_state=0
    )
    return {
        # The penalty that suits the true coefficients: C is their mean square.
        "ridge": LogisticRegression(C=np.square(_WORLD.coefficients).sum() / _WORLD.predictors),
        "boosted trees": CalibratedClassifierCV(trees, method="sigmoid", cv=3, ensemble=False),
    }


def _run(rng: np.random.Generator) -> _RetrainingRun:
    from sklearn.metrics import roc_auc_score

    run = _RetrainingRun({}, {})
    for name, classifier in _classifiers().items():
        learner = Refitted(classifier, _WORLD.before_deployment(rng, _FIRST_TRAINING))
        episodes = while_retraining(rng, learner, [(_WORLD, _BASELINE + _HORIZON)], _RETRAIN_EVERY)
        versions = (
            episodes[start : start + _RETRAIN_EVERY] for start in range(0, len(episodes), _RETRAIN_EVERY)
        )
        run.auc[name] = [roc_auc_score(version.outcome, version.risk) for version in versions]
        for method in METHOD_NAMES:
            for scale in _SCALES:
                settings = paper_settings(rng, method, scale=scale, baseline=_BASELINE, horizon=_HORIZON)
                run.times[name, method, scale] = alarm_time(settings, episodes)
    return run


def _table(results: list[_RetrainingRun]) -> list[Row]:
    return alarm_rows([run.times for run in results], ("model", "method", "scale"))


def _draw(figure: "Figure", results: list[_RetrainingRun]) -> None:
    figure.set_size_inches(10, 5.5)
    times = by_cell([run.times for run in results])
    top = max(np.isfinite(cell).mean() for cell in times.values()) + 0.05
    for (first, *others), name in zip(figure.subplots(2, 3), results[0].auc, strict=True):
        auc = np.mean([run.auc[name] for run in results], axis=0)
        first.plot(np.arange(len(auc)) * _RETRAIN_EVERY + _FIRST_TRAINING, auc, marker="o", color="black")
        first.set(
            title=f"{name.capitalize()}: discrimination", xlabel="Patients trained on", ylabel="Mean AUC"
        )
        for axes, (method, title) in zip(others, METHOD_NAMES.items(), strict=True):
            plot_alarm_times(
                axes,
                {f"{scale} scale": times[name, method, scale] for scale in _SCALES},
                _HORIZON,
                alpha=ALPHA,
            )
            axes.set(title=f"{name.capitalize()}: {title}", ylim=(0, max(top, 2 * ALPHA)))


STUDY = Study(
    summary="Alarms on retrained ridge regression and boosted trees, when the patients do not change",
    runs=200,
    run=_run,
    table=_table,
    draw=_draw,
    needs=("sklearn",),
)
