"""The workload of a model that rescores: 500 beds, each with a score every 15 minutes.

A stay has 800 scores, and stays are staggered, so a score's patient has 400 held on average. Risks have all
their digits, and times wander by up to a minute, to the microsecond.
"""

import numpy as np
from scipy.special import expit

from benchmarks.workloads import ward
from calwatch.episodes.facts import mix
from calwatch.simulation.ward import GENERAL_WARD

BEDS, STAY, ROUNDS_A_DAY = 500, 800, 96
FEATURES = 50
_ROUND = 900 * 10**6


def monitor(follow_up, **settings):
    """The ward's monitor, with its period chart."""
    own = ward.monitor() | {"follow_up": follow_up, **settings}
    return own | {"treatment": {"codes": ["antibiotics"]}} if follow_up == "continuous" else own


def times(rounds, jitter=0):
    micros = np.asarray(rounds) * _ROUND + jitter
    return [f"{time}Z" for time in (ward.START + micros.astype("m8[us]")).astype(str).tolist()]


def logged_inputs(patient, round_, changing):
    """The 50 features of each score: two categories and 48 numbers, of which one in ten is blank.

    So many of the numbers are `changing` with every score. The others are carried forward for 12 hours.
    """
    reading = np.where(np.arange(FEATURES - 2) < changing, round_[:, None], (round_ + patient)[:, None] // 48)
    column = np.tile(np.arange(FEATURES - 2), len(patient))
    drawn = mix(patient.repeat(FEATURES - 2), reading.ravel(), column).reshape(reading.shape) % 10_000
    numbers = np.where(drawn < 1_000, None, drawn / 100).tolist()
    names = [f"input_{number}" for number in range(FEATURES - 2)]
    return [
        dict(zip(names, row, strict=True), sex="FM"[each % 2], unit=f"unit {each % 5}")
        for each, row in zip(patient.tolist(), numbers, strict=True)
    ]


def events(rounds, stay=STAY, *, is_detailed=False, changing=None):
    """For each feed, a dict of columns in time order. Detailed scores have all the ids and a covariate.

    With a number of `changing` features, the scores have `logged_inputs` instead of that covariate.
    """
    rng, round_ = np.random.default_rng(rounds[0]), np.repeat(rounds, BEDS)
    bed = np.tile(np.arange(BEDS), len(rounds))
    number, age = np.divmod(round_ + bed * stay // BEDS, stay)
    patient = number * BEDS + bed
    log_odds, is_treated, is_positive = GENERAL_WARD.admit(rng, len(patient))

    def columns(rows, delay=0):
        return {
            "patient_id": [f"{each:08}" for each in patient[rows].tolist()],
            "time": times(round_[rows], delay + rng.integers(60 * 10**6, size=len(rows))),
        }

    # One chance of each in two days, which is an episode of the monitor with fixed follow-up.
    opens = (age % 193 == 0) & (stay > 1)
    treated, positive = np.flatnonzero(opens & is_treated), np.flatnonzero(opens & is_positive)
    scores = columns(np.arange(len(patient))) | {"model": ["model-0"] * len(patient)}
    scores["risk"] = expit(log_odds).tolist()
    if is_detailed:
        scores["event_id"] = [f"{each}-{at}" for each, at in zip(bed.tolist(), round_.tolist(), strict=True)]
        scores["encounter_id"] = [f"E{each}" for each in scores["patient_id"]]
        scores["covariates"] = [{"age": 20 + each % 70} for each in patient.tolist()]
    if changing is not None:
        scores["covariates"] = logged_inputs(patient, round_, changing)
    return {
        "predictions": scores,
        "treatments": {**columns(treated, _ROUND // 3), "code": ["antibiotics"] * len(treated)},
        "outcomes": {**columns(positive, _ROUND // 2), "code": ["sepsis"] * len(positive)},
    }
