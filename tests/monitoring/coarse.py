"""The records of a small ward whose times and scores are coarse, so that ties abound."""

from datetime import timedelta

import numpy as np

from calwatch.simulation.stays import RescoredWard
from tests.ward import START, followed, monitor

DAYS = 60
CHART = {"false_pages": 0.5, "baseline": "20d", "batch": "1d", "sequences": 100}


def watchers(**settings):
    """A calendar monitor of each follow-up, which reads the unit."""
    settings |= {"covariates": ["unit"], "subgroup_by": ["unit"], "groups": ["sex"], "grace": "26h"}
    return monitor(name="fixed", chart=CHART, **settings), followed(
        name="continuous", chart=CHART, **settings
    )


def coarse_records(tick_hours, stays=1_200, seed=0, **ward):
    """Stays that are scored every 12 hours, to one decimal. Patients come back, and move between units.

    Unless `ward` says otherwise, the hazard rises more than fourfold in the last third of the days.
    """
    rng = np.random.default_rng(seed)
    admitted = np.sort(rng.uniform(0, 24 * DAYS, stays))
    level = np.where(admitted > 16 * DAYS, -4, -5.5)
    drawn = RescoredWard(**{"level": level, "noise": 0.6, "every": 12} | ward).admit(rng, stays)

    def record(stay, hours, **fields):
        time = START + timedelta(hours=(admitted[stay] + hours) // tick_hours * tick_hours)
        text = time.date().isoformat() if tick_hours == 24 else time.isoformat()
        return {"patient_id": f"p{stay % (stays // 3)}", "time": text, **fields}

    records = []
    for stay, hours, risk in zip(drawn.scored_stay, drawn.scored, drawn.risk.round(1), strict=True):
        covariates = {"unit": "abc"[rng.integers(3)], "sex": "fm"[stay % 2]}
        score = {"model": "sepsis", "risk": max(risk, 0.05), "model_version": f"v{rng.integers(2)}"}
        records.append(("predictions", record(stay, hours, covariates=covariates, **score)))
    for feed, code, times in (
        ("treatments", "antibiotics", drawn.treated),
        ("outcomes", "sepsis", drawn.onset),
        ("outcomes", "discharge", drawn.discharged),
    ):
        records += [(feed, record(stay, times[stay], code=code)) for stay in np.flatnonzero(times < np.inf)]
    return sorted(records, key=lambda event: event[1]["time"])
