"""What moved beside a change is not named for it, and what put the scores out is."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from scipy.special import expit

import calwatch
from calwatch.episodes.fates import Fate
from calwatch.events.features import FeatureTable
from calwatch.events.times import DAY
from calwatch.results import Results
from tests.cli.commands.results import blank_lactate
from tests.monitoring.diagnosis.hospitals import Hospital, named, with_features
from tests.monitoring.diagnosis.test_figures import warning
from tests.review.tables import START, openings, with_columns

EVERYONE = {"by": None, "group": None}


def days_of(rows):
    return (rows.opened - START) // DAY


@pytest.mark.parametrize("stays", [False, True])
@pytest.mark.parametrize("began", [310, 365, 440])
@pytest.mark.parametrize("place", [{}, EVERYONE])
def test_a_harmless_warning_from_another_month_is_no_finding_of_an_alarm(stays, began, place):
    hospital = Hospital("everywhere", per_day=40, days=460, stays=stays, size=1.5, features=0)
    rows = hospital.results()
    is_there = (np.array(rows.covariate("unit").tolist()) == "C") | bool(place)
    rows = with_features(rows, ph=np.where(is_there & (days_of(rows) >= began), np.nan, 7.4))
    found = hospital.diagnose(rows, shifts=[warning("ph", began, **place)])
    assert (found.everywhere, found.findings) == (True, [])


@pytest.mark.filterwarnings("ignore:sepsis")
def test_in_a_replay_a_harmless_blank_keeps_its_warning_and_stays_out_of_the_alarm():
    feeds = blank_lactate.tables("everywhere")
    scores = feeds["predictions"]
    is_blank = scores["time"].to_numpy() >= np.datetime64(blank_lactate.CHANGE) - 35
    age = pa.array(scores["age"].to_numpy(), mask=is_blank)
    feeds["predictions"] = scores.drop_columns("age").append_column("age", age)
    (status,) = calwatch.replay(blank_lactate.settings(), **feeds).status["monitors"]
    diagnosis = status["alarms"][0]["diagnosis"]
    assert "features_shifted" in [standing["kind"] for standing in status["warnings"]]
    assert (diagnosis["everywhere"], diagnosis["findings"]) == (True, [])


@pytest.mark.parametrize("stays", [False, True])
def test_a_harmful_blank_from_months_before_a_slow_alarm_comes_first(stays):
    found = Hospital("blank", stays=stays, days=540).diagnose(since_day=510, shifts=[warning()])
    assert named(found)[0] == ("lactate", "blank", "unit", "C")
    assert not found.everywhere


def test_a_blank_for_everyone_that_is_filled_with_the_mean_comes_first_though_the_alarm_was_slow():
    rng = np.random.default_rng(0)
    lactate = rng.normal(size=20_000)
    rest = rng.normal(-3.2, 0.5, 20_000)
    opened = openings(20_000, 540)
    is_blank = opened >= START + 400 * DAY
    died = rng.random(20_000) < expit(rest + lactate)
    risk = expit(rest + lactate * ~is_blank)
    rows = Results.of(opened, Fate.monitored, risk, had_onset=died, window_onset=died)
    rows = with_features(rows, lactate=np.where(is_blank, np.nan, lactate))
    found = Hospital().diagnose(rows, since_day=480, shifts=[warning(**EVERYONE)])
    assert named(found) == [("lactate", "blank", None, None)]


@pytest.mark.parametrize("is_warned", [False, True])
@pytest.mark.parametrize("stays", [False, True])
def test_new_codes_of_an_input_at_one_producer_come_before_that_producer(stays, is_warned):
    hospital = Hospital("input", stays=stays, features=0)
    rows = hospital.results()
    is_recoded = (days_of(rows) >= 400) & (np.array(rows.covariate("producer").tolist()) == "east")
    code = np.random.default_rng(0).choice(4, len(rows), p=[0.4, 0.2, 0.2, 0.2]) + 4 * is_recoded
    rows = replace(rows, features=FeatureTable.of({"source": np.array(list("abcdwxyz"))[code].tolist()}))
    shift = warning("source", what="value", value="w", share_before=0, share_after=0.13, **EVERYONE)
    found = hospital.diagnose(rows, shifts=[shift] * is_warned)
    assert named(found) == [("source", "value", "producer", "east"), (None, "producer", "producer", "east")]
    assert found.findings[0].value == "w"


def test_a_harmless_new_code_does_not_come_before_a_producer_whose_outcomes_changed():
    hospital = Hospital("coding", features=0)
    rows = hospital.results()
    is_east = np.array(rows.covariate("producer").tolist()) == "east"
    is_new = (days_of(rows) >= 400) & is_east & (np.arange(len(rows)) % 4 == 0)
    rows = replace(rows, features=FeatureTable.of({"form": np.where(is_new, "new", "old").tolist()}))
    assert named(hospital.diagnose(rows))[0] == (None, "producer", "producer", "east")


def test_a_rare_flag_s_being_0_is_no_place():
    hospital = Hospital("fewer", features=0)
    rows = hospital.results()
    is_flagged = np.random.default_rng(0).random(len(rows)) < np.where(days_of(rows) < 400, 0.1, 0.005)
    found = hospital.diagnose(with_features(rows, influenza=is_flagged.astype(float)))
    assert (found.everywhere, found.findings) == (True, [])


def test_a_change_that_shows_only_at_a_large_producer_is_not_everywhere():
    place = np.arange(20_000)
    opened = openings(20_000, 420)
    is_large = place % 5 > 0
    # Every 21st patient dies, and since the change every 11th of the large producer's.
    died = place % np.where(is_large & (opened >= START + 400 * DAY), 11, 21) == 0
    rows = Results.of(opened, Fate.monitored, 0.05, had_onset=died, window_onset=died)
    found = Hospital().diagnose(with_columns(rows, producer=np.where(is_large, "large", "small")))
    assert (found.changed, found.everywhere) == (True, False)
