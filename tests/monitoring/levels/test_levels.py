"""Whether the model is right, and what is said of it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from calwatch.config import MonitorConfig
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY
from calwatch.monitoring.closing import closed_status
from calwatch.simulation.alarms import admissions
from calwatch.simulation.stays import RescoredWard, scored_once
from tests.monitoring.clinics import CHART, after, from_day, kinds, times, visits, watching
from tests.ward import followed

SURGEONS = [{"name": f"surgeon {number}", "where": {"surgeon": number}} for number in range(7)]


def test_a_model_that_was_wrong_from_its_first_day_is_miscalibrated_with_no_alarm():
    status = after(100, visits(100, spoil=times(2.2)), watching(owner="the sepsis lead"))
    verdict, whole = status["verdict"], status["levels"][0]["whole"]
    assert (status["state"], verdict["kind"], verdict["severity"]) == ("monitoring", "miscalibrated", "high")
    assert whole["observed"] == status["positives"]
    assert whole["low"] < 2.2 < whole["high"]
    extra = round(float(format(verdict["extra"], ".2g")))
    assert verdict["sentence"] == (
        f"Under-predicts sepsis-onset: {verdict['ratio']:.1f} times the predicted cases, about {extra} extra "
        "from 1 March 2024 to 31 May 2024."
    )
    assert "the sepsis lead today" in verdict["next_step"]


def test_an_error_that_is_certain_but_small_is_no_warning():
    status = after(
        100, visits(100, 120, spoil=times(1.12)), watching(chart=CHART | {"horizon": 12_000, "batch": 2000})
    )
    assert status["levels"][0]["whole"]["low"] > 1
    assert kinds(status) == []


@pytest.mark.parametrize(("factor", "warns"), [(0.5, False), (1.7, False), (3, True)])
def test_under_selection_bias_only_a_gap_that_no_bias_could_explain_is_warned_of(factor, warns):
    events = visits(100, 40, spoil=times(factor))
    assert "miscalibrated" in kinds(after(100, events))
    status = after(100, events, watching(assumption="constant_selection_bias", threshold=0.2))
    assert ("miscalibrated" in kinds(status)) == warns
    assert [each["ppv"] for each in status["measures"]] == [None, None]


def test_a_subgroup_that_has_always_been_worse_is_pointed_out():
    def one_surgeon(visit):
        return times(1.8)(visit) if visit.fields["covariates"]["surgeon"] == 3 else visit

    status = after(150, visits(150, spoil=one_surgeon), watching(subgroups=SURGEONS))
    assert (status["state"], status["levels"][0]["off"]) == ("monitoring", None)
    assert status["verdict"]["sentence"].startswith("Under-predicts sepsis-onset in the subgroup surgeon 3: ")


def test_an_alarms_verdict_follows_the_table_and_its_record_stays_as_it_was_sent():
    events = visits(260, spoil=from_day(80, times(2)))
    monitor = watching(subgroups=SURGEONS[:1], owner="the sepsis lead")
    status = after(260, events, monitor, http={"url": "https://calwatch.example.org/"})
    (alarm,), verdict, (overall, surgeon) = status["alarms"], status["verdict"], status["levels"]
    assert verdict["extra"] == pytest.approx(
        overall["after_alarm"]["observed"] - overall["after_alarm"]["predicted"], abs=0.1
    )
    assert verdict["extra"] > 3 * (alarm["observed"] - alarm["predicted"])
    assert f"{alarm['observed'] / alarm['predicted']:.1f} times the predicted cases" in alarm["verdict"]
    assert alarm["summary"].startswith(f"sepsis: {alarm['verdict']}")
    assert alarm["summary"].endswith(f"{alarm['next_step']} https://calwatch.example.org/monitor?name=sepsis")
    assert (alarm["severity"], alarm["owner"], alarm["coincided"]) == ("high", "the sepsis lead", [])
    assert surgeon["before"]["end"] < alarm["change_time"] <= surgeon["after"]["start"]
    assert surgeon["after"]["low"] < 2 < surgeon["after"]["high"]
    assert kinds(status) == ["miscalibrated"]


def test_a_small_change_has_a_low_severity():
    chart = CHART | {"baseline": 12_000, "horizon": 30_000, "batch": 3000, "alpha": 0.1}
    status = after(200, visits(200, 220, spoil=from_day(70, times(1.13))), watching(chart=chart))
    assert (status["verdict"]["kind"], status["verdict"]["severity"]) == ("alarm", "low")


def test_an_alarm_says_what_else_moved_at_the_time():
    def merger(visit):
        if visit.day < 80:
            return visit._replace(fields={"model_version": "v1", "producer": "north"})
        fields = {"model_version": "v2", "producer": "north" if visit.risk > 0.1 else "south"}
        return visit._replace(risk=visit.risk / 4, is_treated=visit.risk > 0.2, fields=fields)

    (alarm,) = after(160, visits(160, spoil=merger), watching(chart=CHART | {"batch": 450}))["alarms"]
    treated, version, scores, producer = alarm["coincided"]
    assert treated.startswith("The share treated went from 1")
    assert version == "Version v2 began on 20 May 2024."
    assert scores.startswith("The scores have shifted")
    assert producer == "The producer south began to send predictions on 20 May 2024."
    assert all(each in alarm["summary"] for each in alarm["coincided"])


def followed_status(stays, window="48h", **settings):
    chart = {"batch": "30d", "baseline": "900d", "horizon": "900d"}
    rules = Rules.of(
        MonitorConfig.model_validate(followed(outcome={"window": window}, chart=chart, **settings))
    )
    facts = stays.facts(admissions(np.random.default_rng(0), len(stays.onset), 300), rules)
    return closed_status(facts, rules, 800 * DAY)


def test_a_sound_model_of_death_in_hospital_is_not_miscalibrated_because_stays_are_short():
    rng, count = np.random.default_rng(0), 8_000
    risk = expit(rng.normal(-2.5, 1, count))
    treated = np.where(rng.random(count) < 2 * risk, rng.uniform(0, 24, count), np.inf)
    stays = replace(scored_once(rng, risk, treated, 120), discharged=np.full(count, 120.0))
    status = followed_status(stays, "30d")
    assert status.positives > 4 * status.predicted
    assert status.levels[0].whole.ratio == pytest.approx(1, abs=0.12)
    assert "miscalibrated" not in [notice.kind for notice in status.findings]


@pytest.mark.parametrize("level", [-6.6, -5.7])
def test_a_rescored_models_level_is_near_what_it_would_be_with_no_treatment(level):
    ward = RescoredWard(level, noise=0.6, trust=0.15, going_home=0.02, every=8)
    untreated = replace(ward, trust=0).admit(np.random.default_rng(1), 15_000)
    truth = np.isfinite(untreated.onset).sum() / untreated.risk[untreated.scored == 0].sum()
    found = followed_status(ward.admit(np.random.default_rng(2), 15_000)).levels[0]
    assert found.whole.low < truth < found.whole.high
    assert found.whole.ratio == pytest.approx(truth, rel=0.15)
    assert bool(found.off) == (truth > 1.5)


def test_where_every_alert_is_acted_on_it_says_that_there_is_no_level():
    status = followed_status(RescoredWard(noise=0.6, trust=0.9).admit(np.random.default_rng(0), 4_000))
    assert status.levels[0].whole is None
    assert "cannot be told" in status.no_level
