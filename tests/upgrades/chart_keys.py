"""What a release makes of many values of `chart`. As a script, it prints that as JSON."""

import json

from pydantic import ValidationError

from calwatch.config import MonitorConfig

VALUES = {
    "norm": ["l2", "l3"],
    "estimator": ["mle", "ols"],
    "scale": ["risk", "odds"],
    "curve": ["spline", "line"],
    "seasonal": [True, False, "sometimes"],
    "prediction": ["label"],
    "spending": [{"power": 2}, "quadratic"],
    "sequences": [0, 49, "300", 1_000_000, 1_000_001, True],
    "seed": [7, -1],
    "tolerance": [1.2, 0.5],
    "direction": ["over_prediction"],
    "prior_shift": [None, 0.5],
    "baseline": [0, "0", -1, 1, 300.0, "300", 10_000_000, 10_000_001, 2.5, True, None, "long"],
    "batch": [0, 1, 9_000, "1 line", False],
    "known": [None, {}],
    "method": ["score", "bayes", "adwin"],
    "alpha": [0.05, 1],
    "horizon": [500, "30d"],
    "basline": [300],
}
DURATIONS = {"baseline": ["0s", "30d", "22000d", "3 months"], "batch": ["10m", "1h", "365d"]}


def charts():
    """Yield a follow-up and a value of `chart`, each alone and beside the key that keeps a period chart."""
    for follow_up, values in (("fixed", VALUES), ("continuous", VALUES), ("continuous", DURATIONS)):
        for key in values:
            for value in values[key]:
                yield follow_up, {key: value}
                yield follow_up, {"method": "combined", key: value}


def judged(follow_up, chart):
    """Return the settings with all their defaults, or the list of errors."""
    monitor = {"name": "m", "model": "m", "outcome": {"codes": ["x"], "window": "1d"}, "grace": "1h"}
    monitor["treatment"] = {"codes": ["y"], "window": "1h" if follow_up == "fixed" else None}
    try:
        return MonitorConfig.model_validate(monitor | {"chart": chart}).chart.model_dump(mode="json")
    except ValidationError as error:
        return [[list(problem["loc"]), problem["msg"]] for problem in error.errors()]


if __name__ == "__main__":
    print(json.dumps([judged(*case) for case in charts()]))
