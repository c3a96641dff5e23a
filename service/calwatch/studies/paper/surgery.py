"""A simulated surgical registry, in the shape of the paper's case of postoperative nausea and vomiting.

The real registry is not public. The number of patients, the dates and the kinds of predictor follow the
paper. Every coefficient is invented, and so is the change in May 2020.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from calwatch.charts.sample import Floats
from calwatch.events.inputs import Outcome, Treatment

START = datetime(2018, 1, 1, tzinfo=UTC)
DEPLOYED = datetime(2019, 6, 1, tzinfo=UTC)
CHANGE = datetime(2020, 5, 1, tzinfo=UTC)
END = datetime(2022, 1, 1, tzinfo=UTC)
ANTIEMETICS = ("ondansetron", "dexamethasone", "droperidol", "scopolamine")
NAUSEA = "ponv"

_PATIENTS = 2434
# With most operations postponed then, the baselines end when the paper's did: December 2019 and October 2020.
_LULL = datetime(2020, 3, 1, tzinfo=UTC), datetime(2020, 10, 1, tzinfo=UTC)
_TREES = 50
# After so many more training patients, so many of the forest's oldest trees are grown anew.
_RETRAIN_EVERY = 10
_TREES_REGROWN = 5


def day_of(time: datetime) -> float:
    """Return a time as days since `START`."""
    return (time - START) / timedelta(days=1)


@dataclass(frozen=True)
class Registry:
    """Patients in the order of their operations."""

    ids: list[str]
    day: Floats
    """The time of each operation, in days since `START`."""
    predictors: Floats
    antiemetics: NDArray[np.int64]
    """How many different ones were given as prophylaxis. Two or more are more than standard care."""
    nausea: NDArray[np.bool_]

    def time(self, patient: int, hours: float = 0) -> datetime:
        """Return the time that lies so many hours after a patient's operation."""
        return START + timedelta(days=self.day[patient], hours=hours)

    @property
    def since_deployment(self) -> range:
        """The patients whose operations came after the model was deployed."""
        return range(int(np.searchsorted(self.day, day_of(DEPLOYED))), len(self.ids))


def simulate_registry(rng: np.random.Generator) -> Registry:
    """Draw the patients, with their predictors, their prophylaxis and whether they had nausea."""
    day = rng.uniform(0, day_of(END), 2 * _PATIENTS)
    postponed = (day_of(_LULL[0]) <= day) & (day < day_of(_LULL[1])) & (rng.random(len(day)) < 0.75)
    day = np.sort(day[~postponed][:_PATIENTS])
    female, smoker = rng.random((2, _PATIENTS)) < [[0.55], [0.2]]
    age, asa, *blood = rng.normal(size=(6, _PATIENTS))
    changed = day >= day_of(CHANGE)
    # After the change, sex matters half as much and the odds are about twice as high.
    log_odds = -1 + 0.7 * changed + np.where(changed, 0.45, 0.9) * (female - 0.55)
    log_odds += -0.6 * smoker - 0.3 * age - 0.15 * asa + 0.15 * blood[0]
    extra_care = rng.random(_PATIENTS) < expit(-0.55 + 0.8 * female - 0.4 * smoker - 0.2 * age)
    antiemetics = rng.integers(2, size=_PATIENTS) + 2 * extra_care
    nausea = rng.random(_PATIENTS) < expit(log_odds - 0.7 * extra_care)
    ids = [f"{number:012x}" for number in rng.integers(2**48, size=_PATIENTS)]
    return Registry(ids, day, np.column_stack([female, smoker, age, asa, *blood]), antiemetics, nausea)


def care_events(rng: np.random.Generator, registry: Registry) -> tuple[list[Treatment], list[Outcome]]:
    """Draw the doses and the outcomes since deployment, as events.

    They include second doses of one drug, and rescues after an onset. Neither must make a patient count as
    treated.
    """
    treatments = []
    outcomes = []
    for patient in registry.since_deployment:
        doses = [(drug, 0.5) for drug in ANTIEMETICS[: registry.antiemetics[patient]]]
        if doses and rng.random() < 0.3:
            doses.append((ANTIEMETICS[0], 1.5))
        patient_id = registry.ids[patient]
        if registry.nausea[patient]:
            onset = 2 + 22 * rng.beta(1, 5)
            outcomes.append(Outcome(patient_id=patient_id, time=registry.time(patient, onset), code=NAUSEA))
            doses.append((ANTIEMETICS[-1], onset + 0.25))
        treatments += [
            Treatment(patient_id=patient_id, time=registry.time(patient, hours), code=drug)
            for drug, hours in doses
        ]
    return treatments, outcomes


def forest_risks(
    rng: np.random.Generator, registry: Registry, set_aside: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """Each patient's risk from a locked random forest, and from one that also learns from those set aside.

    Both learn from standard care alone. To keep the study cheap, retraining regrows only the oldest trees.
    """
    from sklearn.tree import DecisionTreeRegressor

    predictors = registry.predictors.astype(np.float32)
    standard_care = registry.antiemetics < 2
    first = np.flatnonzero(standard_care[: registry.since_deployment.start])
    later = np.flatnonzero(standard_care & set_aside & (registry.day >= day_of(DEPLOYED)))

    def grow(training: NDArray[np.intp]) -> Floats:
        """Grow a tree on a resample of these patients, and return its prediction for every patient."""
        tree = DecisionTreeRegressor(min_samples_leaf=25, max_features=3, random_state=rng.integers(2**32))
        resampled = rng.choice(training, len(training))
        return np.asarray(tree.fit(predictors[resampled], registry.nausea[resampled]).predict(predictors))

    votes = [grow(first) for _ in range(_TREES)]
    locked = np.mean(votes, axis=0)
    retrained = locked.copy()
    for count in range(_RETRAIN_EVERY, len(later) + 1, _RETRAIN_EVERY):
        training = np.concatenate([first, later[:count]])
        votes = votes[_TREES_REGROWN:] + [grow(training) for _ in range(_TREES_REGROWN)]
        outcomes_known = registry.day > registry.day[later[count - 1]] + 1
        retrained[outcomes_known] = np.mean(votes, axis=0)[outcomes_known]
    return locked, retrained
