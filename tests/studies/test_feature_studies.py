"""The studies of features run, and each can see what it is there to count."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from calwatch.events.diagnosis import Diagnosis, Lead
from calwatch.simulation.features.causes import BlankInput, ChangeEverywhere, OutcomeCoding
from calwatch.simulation.features.hospital import LoggingHospital
from calwatch.studies.catalogue.features import causes, delays, needless, no_cause
from calwatch.studies.features import quiet, trials
from calwatch.studies.features.marking import mark_of, names_anything, places_extra_cases
from calwatch.studies.features.replaying import ReadHospital
from calwatch.studies.features.untuned import UNTUNED_DAYS, UNTUNED_LOCAL, UNTUNED_NOT_LOCAL
from calwatch.studies.study import run_study

BLANK_LACTATE = BlankInput(60.5, "lactate", "unit", "C")


def rows_of(study, folder, run):
    report = run_study(
        replace(study, run=run), "features", runs=1, seed=0, out=folder, advance=lambda _: None
    )
    assert report.figure.read_bytes().startswith(b"\x89PNG")
    return report.rows


@pytest.fixture
def short_trials(monkeypatch):
    monkeypatch.setattr(trials, "CHANGE_COMES_ON", (110, 111))
    monkeypatch.setattr(trials, "ALARM_WITHIN_DAYS", 40)


def lead(feature, what, by=None, group=None, **fields):
    return Lead(feature=feature, what=what, by=by, group=group, moved=True, **fields)


@pytest.mark.parametrize(
    ("findings", "mark"),
    [
        ([lead("lactate", "blank", "unit", "C"), lead("age", "high")], "right"),
        ([lead("lactate", "blank")], "partly right"),
        ([lead("lactate", "low", "unit", "C")], "partly right"),
        ([lead(None, "group", "unit", "C")], "partly right"),
        ([lead("age", "high"), lead("lactate", "blank", "unit", "C")], "named later"),
        ([lead(None, "group", "unit", "B")], "something else"),
        ([], "nothing"),
    ],
)
def test_a_diagnosis_is_right_only_if_its_first_finding_names_the_cause_in_full(findings, mark):
    assert mark_of(Diagnosis(name="m", findings=findings), BLANK_LACTATE) == mark


def test_a_harmless_shift_counts_as_named_and_a_standing_excess_does_not():
    harmless = Diagnosis(name="m", findings=[lead("pain", "blank")])
    assert names_anything(harmless)
    assert not places_extra_cases(harmless)
    assert not names_anything(Diagnosis(name="m", findings=[lead(None, "group", "unit", "C", is_new=False)]))


def test_a_warning_is_timed_at_the_first_extract_whose_replay_has_it():
    hospital = LoggingHospital(features=5)
    history = hospital.draw(np.random.default_rng(0), 75, BLANK_LACTATE)
    (warned,) = ReadHospital.of(hospital, history).warnings()

    def kinds_after(days):
        return [notice.kind for notice in ReadHospital.of(hospital, history, days).replay().status.warnings]

    assert "features_shifted" in kinds_after(warned.first_day)
    assert "features_shifted" not in kinds_after(warned.first_day - 1)


def test_the_study_of_causes_marks_the_diagnosis_in_an_alarm(tmp_path, short_trials):
    run = trials.trials_of({"gross": lambda rng, day: [OutcomeCoding(day, "north", odds=20)]})[0]
    row, *_ = rows_of(causes.STUDY, tmp_path, run)
    assert row["alarms"] == "1 of 1"
    assert row["first 30 days later"].value == 1


def test_the_study_of_no_cause_counts_a_finding_that_it_did_not_expect(tmp_path, short_trials):
    def scenario(rng, day):
        return [OutcomeCoding(day, "north", odds=20), ChangeEverywhere(day)]

    row, *_ = rows_of(no_cause.STUDY, tmp_path, trials.trials_of({"hidden": scenario})[1])
    assert row["anything, 30 days later"].value == 1
    assert row["with extra cases, later"] == 1


def test_the_study_of_delays_times_a_blank_lactate(tmp_path):
    (row,) = rows_of(delays.STUDY, tmp_path, delays.RUNS[0])
    assert 0 < row["median days"].value < 14
    assert row["in full"] == 1


def test_the_study_of_needless_warnings_counts_one_at_a_hospital_that_is_not_quiet(tmp_path, monkeypatch):
    draw = partial(LoggingHospital.draw, LoggingHospital(features=5))
    monkeypatch.setattr(LoggingHospital, "draw", lambda _, rng, days: draw(rng, days, BLANK_LACTATE))
    row, _ = rows_of(needless.STUDY, tmp_path, quiet.watches_of({"broken": LoggingHospital(features=5)}))
    assert row["warnings a year"].value == 1 / quiet.YEARS
    assert row["days a year under one"] > 0


@pytest.mark.parametrize("name", [*UNTUNED_LOCAL, *UNTUNED_NOT_LOCAL])
def test_an_untuned_cause_harms_the_model_from_its_day_on(name):
    # No test diagnoses these, so that nobody comes to tune the product on them.
    hospital = LoggingHospital(is_rescored=True)
    *_, cause = (UNTUNED_LOCAL | UNTUNED_NOT_LOCAL)[name](np.random.default_rng(0), 10)
    sound = hospital.draw(np.random.default_rng(0), 30)
    changed = hospital.draw(np.random.default_rng(0), 30, cause)
    assert 10 <= sound.patients.scored[sound.error != changed.error].min() < 20
    assert changed.table("predictions", 10) == sound.table("predictions", 10)
    assert bool(cause.namings()) == (name in UNTUNED_LOCAL)


@pytest.mark.parametrize("name", UNTUNED_DAYS)
def test_an_untuned_calendar_differs_from_the_usual_one_at_the_same_volume(name):
    usual = LoggingHospital(10, features=5).draw(np.random.default_rng(0), 400)
    other = LoggingHospital(10, features=5, days=UNTUNED_DAYS[name]).draw(np.random.default_rng(0), 400)
    assert other.table("predictions") != usual.table("predictions")
    assert len(other.error) == pytest.approx(4_000, rel=0.1)
