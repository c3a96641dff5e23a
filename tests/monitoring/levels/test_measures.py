"""Treatment that works must not make a sound model's alerts look worse."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from calwatch.config import MonitorConfig
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY
from calwatch.monitoring.closing import closed_status
from calwatch.simulation.alarms import admissions
from calwatch.simulation.stays import scored_once
from calwatch.simulation.ward import Ward
from tests.monitoring.clinics import after, visits, watching
from tests.ward import monitor

THRESHOLD, NAMES = 0.2, ("flag_rate", "ppv", "sensitivity", "net_benefit", "auc")


def counted(risk, outcome):
    """Each measure, by its definition. An outcome may be a chance."""
    flag, weights = risk >= THRESHOLD, np.append(outcome, 1 - outcome)
    caught, needless = outcome[flag].sum(), (1 - outcome[flag]).sum()
    benefit = (caught - needless * THRESHOLD / (1 - THRESHOLD)) / len(risk)
    auc = roc_auc_score(np.repeat([1, 0], len(risk)), np.tile(risk, 2), sample_weight=weights)
    return dict(
        zip(NAMES, (flag.mean(), caught / flag.sum(), caught / outcome.sum(), benefit, auc), strict=True)
    )


def as_trust_grows(rng, count):
    """The demo's sound model. Returns its measures before and after, its risks, and what happened."""
    later = np.arange(count) >= count // 2
    ward = Ward(-2.1, 1.05, 0.3 + 0.7 * later, -1.4 + 2.3 * later)
    log_odds = ward.predict(rng, count)
    treated = ward.treat(rng, log_odds)
    stays = scored_once(rng, expit(log_odds), np.where(treated, 0, np.inf), 48)
    chart = {"baseline": int((~treated & ~later).sum()), "horizon": count, "batch": count, "sequences": 50}
    rules = Rules.of(MonitorConfig.model_validate(monitor(threshold=THRESHOLD, chart=chart)))
    status = closed_status(stays.facts(admissions(rng, count, 600), rules), rules, 700 * DAY)
    return status.measures, stays.risk, np.isfinite(stays.onset).astype(float), treated


def test_the_measures_stay_within_two_hundredths_of_the_truth_where_the_raw_ones_fall():
    measures, risk, outcome, treated = as_trust_grows(np.random.default_rng(0), 120_000)
    truth, later = counted(risk, risk), np.arange(len(risk)) >= len(risk) // 2
    assert [each.side for each in measures] == ["before", "after"]
    for each in measures:
        assert {name: getattr(each, name).value for name in NAMES} == pytest.approx(truth, abs=0.02)
    assert counted(risk[later], outcome[later])["ppv"] < truth["ppv"] - 0.06
    assert (
        counted(risk[later & ~treated], outcome[later & ~treated])["sensitivity"] < truth["sensitivity"] - 0.1
    )


def test_the_intervals_cover_the_truth_about_nineteen_times_in_twenty():
    rng = np.random.default_rng(0)
    risk = expit(rng.normal(-2.1, 1.05, 400_000))
    truth = counted(risk, risk)
    found = [as_trust_grows(rng, 3_000)[0][1] for _ in range(100)]
    for name in NAMES:
        covered = [getattr(each, name).low <= truth[name] <= getattr(each, name).high for each in found]
        assert np.mean(covered) >= 0.88, name
        widths = [getattr(each, name).high - getattr(each, name).low for each in found]
        assert np.mean(widths) < 1.3 * 3.92 * np.std([getattr(each, name).value for each in found]), name


def test_treatment_that_follows_a_covariate_is_allowed_for_and_subgroups_have_their_own():
    def the_old_are_treated(visit):
        is_old = visit.fields["covariates"]["age"] >= 65
        fields = {"covariates": {"old": is_old}}
        turn.append(1)
        is_treated = is_old and len(turn) % 4 > 0
        return visit._replace(
            truth=visit.truth * (1.5 if is_old else 0.5), is_treated=is_treated, fields=fields
        )

    turn = []
    events, groups = visits(100, 100, spoil=the_old_are_treated), [{"name": "old", "where": {"old": True}}]
    risk = np.array([record["risk"] for feed, record in events if feed == "predictions"])
    truth = counted(risk, risk)["ppv"]
    chart = {"baseline": 100, "horizon": 20_000, "batch": 1_000, "sequences": 50}
    status = after(
        100, events, watching(threshold=THRESHOLD, covariates=["old"], subgroups=groups, chart=chart)
    )
    ppv = {each["subgroup"]: each["ppv"] for each in status["measures"] if each["side"] == "after"}
    assert ppv[None]["low"] < truth < ppv[None]["high"]
    assert ppv["old"]["low"] > truth
    unadjusted = after(100, events, watching(threshold=THRESHOLD, chart=chart))["measures"][-1]
    assert unadjusted["ppv"]["high"] < truth


def test_what_rests_on_a_blind_spot_is_marked():
    def marks(treated_from):
        events = visits(100, 40, spoil=lambda visit: visit._replace(is_treated=visit.risk >= treated_from))
        return [each["blind"] for each in after(100, events, watching(threshold=THRESHOLD))["measures"]]

    assert (marks(0.2), marks(1)) == ([True, True], [False, False])
