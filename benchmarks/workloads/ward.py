"""The workload: the general ward's patients, as a given number of events.

Of the events, about 74% are predictions, 19% treatments and 7% outcomes.
"""

import numpy as np
from scipy.special import expit

from calwatch.simulation.ward import GENERAL_WARD

FEEDS = ("predictions", "treatments", "outcomes")
START = np.datetime64("2020-01-01T00:00:00")
DAY = 86_400
# The usual period chart, with its 10,000 sequences. An alarm would end the charting and flatter the result,
# so alpha is all but 0.
DEFAULT_CHART = {"alpha": 0.001, "sequences": 10_000}


def monitor(model="model-0", window="2d", chart=DEFAULT_CHART):
    return {
        "name": model,
        "model": model,
        "treatment": {"codes": ["antibiotics"], "window": "6h"},
        "outcome": {"codes": ["sepsis"], "window": window},
        "grace": "1h",
        "chart": {"method": "combined", **chart},
    }


def day(number):
    return f"{START + np.timedelta64(number * DAY, 's')}Z"


def events(count, models=("model-0",), days=(0, 360), seed=0):
    """Exactly `count` events, one prediction to a patient: for each feed, a dict of columns in time order."""
    logit, is_treated, is_positive = GENERAL_WARD.admit(np.random.default_rng(seed), count)
    patients = int(np.searchsorted((1 + is_treated + is_positive).cumsum(), count, "right"))
    spare = count - patients - is_treated[:patients].sum() - is_positive[:patients].sum()
    is_treated[patients:] = is_positive[patients:] = False
    patients += spare
    seconds = np.linspace(days[0] * DAY, days[1] * DAY, patients).astype(np.int64)

    def columns(rows, delay):
        return {
            "patient_id": [f"{seed:02}{row:08}" for row in rows.tolist()],
            "time": [f"{time}Z" for time in (START + (seconds[rows] + delay)).astype(str).tolist()],
        }

    everyone, treated, positive = np.arange(patients), np.flatnonzero(is_treated), np.flatnonzero(is_positive)
    return {
        "predictions": {
            **columns(everyone, 0),
            "model": [models[row % len(models)] for row in range(patients)],
            "risk": expit(logit[:patients]).round(5).tolist(),
        },
        "treatments": {**columns(treated, 3_600), "code": ["antibiotics"] * len(treated)},
        "outcomes": {**columns(positive, DAY), "code": ["sepsis"] * len(positive)},
    }
