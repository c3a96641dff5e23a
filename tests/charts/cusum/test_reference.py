"""The paper's chart against figures computed elsewhere."""

import csv
import hmac
from datetime import date
from pathlib import Path

import numpy as np
import pytest

from calwatch import ChartSettings, Monitor

REFERENCE = Path(__file__).with_name("reference")


def read(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def assert_same_chart(points, expected):
    assert [point.n for point in points] == [int(row["n"]) for row in expected]
    np.testing.assert_allclose(
        [point.statistic for point in points], column(expected, "statistic"), rtol=1e-6
    )
    ratios = np.array([point.limit for point in points]) / column(expected, "limit")
    assert abs(ratios.mean() - 1) < 0.02
    assert np.abs(ratios - 1).max() < 0.1


@pytest.mark.parametrize("covariate", [False, True])
@pytest.mark.parametrize("norm", ["l1", "l2"])
@pytest.mark.parametrize("scale", ["logit", "risk"])
def test_score_chart_matches_the_authors_program(scale, norm, covariate):
    rows = read(REFERENCE / "observations.csv")
    expected = [
        row
        for row in read(REFERENCE / "expected.csv")
        if (row["scale"], row["norm"], row["covariate"]) == (scale, norm, str(covariate))
    ]
    settings = ChartSettings(
        method="score", estimator="mle", scale=scale, norm=norm, baseline=200, horizon=600, sequences=20_000
    )
    covariates = column(rows, "covariate") if covariate else None
    points = Monitor(settings).update(column(rows, "risk"), column(rows, "outcome"), covariates)
    assert_same_chart(points, expected)


@pytest.fixture
def rhc(shared_data):
    """Risks and outcomes of the untreated SUPPORT patients, in the order in which the join releases them."""
    folder = shared_data / "rhc"
    treated = {row["patient_id"] for row in read(folder / "treatments.csv")}
    deaths = {
        row["patient_id"]: row["time"] for row in read(folder / "outcomes.csv") if row["occurred"] == "1"
    }
    episodes = []
    for row in read(folder / "predictions.csv"):
        patient, admitted = row["patient_id"], date.fromisoformat(row["time"])
        if patient not in treated:
            died = patient in deaths and (date.fromisoformat(deaths[patient]) - admitted).days <= 60
            pseudonym = hmac.new(b"example", patient.encode(), "sha256").hexdigest()
            episodes.append((admitted, pseudonym, float(row["risk"]), float(died)))
    return np.array([episode[2:] for episode in sorted(episodes)]).T


def test_estimated_calibration_stays_quiet_on_the_support_patients(shared_data, rhc):
    monitor = Monitor(
        ChartSettings(method="score", estimator="mle", baseline=500, horizon=3100, batch=50, sequences=20_000)
    )
    assert_same_chart(monitor.update(*rhc), read(shared_data / "rhc/expected-plugin.csv"))
    assert monitor.alarm is None


def test_known_calibration_alarms_on_the_support_patients(shared_data, rhc):
    known = {"slope": 1, "intercept": 0}
    monitor = Monitor(
        ChartSettings(method="score", known=known, baseline=0, horizon=3600, batch=50, sequences=20_000)
    )
    assert_same_chart(monitor.update(*rhc), read(shared_data / "rhc/expected-known.csv"))
    assert abs(monitor.alarm.n - 2250) <= 100


def test_the_most_extreme_support_patient_decides_the_papers_alarm_but_not_the_defaults(rhc):
    risk, outcome = rhc
    extreme = 500 + np.argmax(np.abs(outcome - risk)[500:1600])
    flipped = outcome.copy()
    flipped[extreme] = 1 - outcome[extreme]

    def alarms(outcomes, **keys):
        monitor = Monitor(ChartSettings(scale="risk", baseline=500, horizon=3100, batch=50, **keys))
        batch_end = (extreme // 50 + 1) * 50
        monitor.update(risk[:batch_end], outcomes[:batch_end])
        return monitor.alarm is not None

    assert [alarms(seen, method="score", estimator="mle") for seen in (outcome, flipped)] == [True, False]
    assert [alarms(seen) for seen in (outcome, flipped)] == [False, False]
