"""Each estimate is what the same patients would have given had nobody been treated, or is withheld."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logit

from calwatch.episodes.fates import Fate
from calwatch.events.coded import Coded
from calwatch.events.times import DAY
from calwatch.results import KeptResults, Results
from tests.review.tables import START, THRESHOLD, review, risks, stays, whole, windows, with_columns

BY_OUTCOMES = ("sensitivity", "specificity", "ppv", "net_benefit", "auc", "slope")
CONTINUOUS = {"follow_up": "continuous"}
COUNT = 60_000


def assert_corrected(row, untreated, within, names=("sensitivity", "ppv", "auc")):
    found = {name: getattr(row, name).value for name in names}
    assert found == pytest.approx({name: getattr(untreated, name).value for name in names}, abs=within)


def raw(rows, **settings):
    """Return the figures of those who happened to go untreated."""
    return whole(rows[rows.fate == Fate.monitored], **settings)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_treating_most_flags_moves_the_raw_figures_and_not_the_corrected_ones(rng):
    risk = risks(rng, COUNT)
    outcome = rng.random(COUNT) < risk
    rows = windows(risk, outcome, rng.random(COUNT) < np.where(risk >= THRESHOLD, 0.8, risk))
    untreated = whole(windows(risk, outcome))
    assert raw(rows).sensitivity.value < untreated.sensitivity.value - 0.2
    assert_corrected(whole(rows), untreated, 0.02)
    assert whole(rows).flag_rate == untreated.flag_rate


@pytest.mark.parametrize("divided_by", ["group", "version", "month", "covariate"])
def test_the_pooled_row_is_right_where_the_sicker_patients_are_treated_more(rng, divided_by):
    risk = risks(rng, COUNT)
    is_sicker = np.arange(COUNT) > COUNT * 31 / 60 if divided_by == "month" else rng.random(COUNT) < 0.5
    outcome = rng.random(COUNT) < expit(logit(risk) + is_sicker)
    treated = (risk >= THRESHOLD) & (rng.random(COUNT) < np.where(is_sicker, 0.8, 0.2))
    rows = with_columns(windows(risk, outcome, treated, days=60), unit=np.where(is_sicker, "ICU", "ED"))
    if divided_by == "version":
        rows = replace(rows, version=Coded.listed(["1", "2"], is_sicker.astype(int)))
    settings = {"group": {"groups": ["unit"]}, "covariate": {"covariates": ["unit"]}}.get(divided_by, {})
    untreated = whole(windows(risk, outcome))
    assert raw(rows).ppv.value < untreated.ppv.value - 0.05
    assert_corrected(whole(rows, **settings), untreated, 0.02)


def test_a_number_that_decides_treatment_is_allowed_for_only_if_it_is_a_covariate(rng):
    risk = risks(rng, COUNT)
    lactate = rng.normal(size=COUNT)
    outcome = rng.random(COUNT) < expit(logit(risk) + lactate)
    treated = rng.random(COUNT) < expit(logit(risk) + 1.5 * lactate + 1)
    rows = with_columns(windows(risk, outcome, treated), lactate=lactate.round(2))
    untreated = whole(windows(risk, outcome))
    assert whole(rows).ppv.value < untreated.ppv.value - 0.1
    assert_corrected(whole(rows, covariates=["lactate"]), untreated, 0.02)


@pytest.mark.parametrize("share", [0.8, 1])
def test_an_onset_that_beats_the_treatment_stands_for_no_more_than_it_should(rng, share):
    risk = risks(rng, COUNT)
    outcome = rng.random(COUNT) < risk
    end = np.where(outcome, rng.uniform(0, 48, COUNT), 48) * 3600
    dose = rng.uniform(0, 24, COUNT) * 3600
    treated = (risk >= THRESHOLD) & (rng.random(COUNT) < share) & (dose < end)
    rows = windows(risk, outcome, treated, to_end=end, to_treatment=np.where(treated, dose, np.nan))
    row = whole(rows)
    assert row.blind == (share == 1)
    assert row.ppv.low < whole(windows(risk, outcome)).ppv.value < row.ppv.high
    assert row.ppv.high - row.ppv.low < (0.25 if row.blind else 0.05)


def test_scores_that_are_always_treated_are_filled_from_the_curve_and_marked(rng):
    risk = risks(rng, COUNT)
    outcome = rng.random(COUNT) < risk
    row = whole(windows(risk, outcome, risk > 0.35, days=60))
    assert row.blind
    assert_corrected(row, whole(windows(risk, outcome)), 0.03)
    assert not whole(windows(risk, outcome, rng.random(COUNT) < risk)).blind


@pytest.mark.parametrize("fate", [Fate.censored, Fate.no_outcome, Fate.incomplete, Fate.training])
def test_an_outcome_that_is_hidden_in_another_way_does_not_read_as_none(rng, fate):
    risk = risks(rng, COUNT)
    outcome = rng.random(COUNT) < risk
    is_hidden = (risk < THRESHOLD) & (rng.random(COUNT) < 0.6)
    rows = windows(risk, outcome, is_hidden, to_treatment=np.nan)
    rows = replace(
        rows, fate=np.where(is_hidden, fate, rows.fate), to_end=np.where(is_hidden, 60, rows.to_end)
    )
    assert_corrected(whole(rows), whole(windows(risk, outcome)), 0.02)


CLINICIANS = {
    "act while the score is high": lambda risk, hours: 0.002 + 0.06 * (risk >= THRESHOLD),
    "act on a first alert alone": lambda risk, hours: 0.002 + 0.4 * ((hours >= 0) & (hours < 3)),
    "act after a delay": lambda risk, hours: 0.002 + 0.3 * ((hours >= 3) & (hours < 8)),
    "follow the score and not the alert": lambda risk, hours: 0.6 * risk**2,
}


@pytest.fixture(scope="module")
def untreated_stays():
    return whole(stays(np.random.default_rng(0), 20_000), **CONTINUOUS)


@pytest.mark.parametrize("habit", CLINICIANS)
def test_stays_are_corrected_however_clinicians_react(rng, untreated_stays, habit):
    rows = stays(rng, 20_000, CLINICIANS[habit], at_opening=0.3)
    assert raw(rows, **CONTINUOUS).sensitivity.value < untreated_stays.sensitivity.value - 0.08
    row = whole(rows, **CONTINUOUS)
    assert_corrected(row, untreated_stays, 0.03, ("sensitivity", "ppv", "auc", "flag_rate"))
    assert row.alerts.lead_hours.low < untreated_stays.alerts.lead_hours.value < row.alerts.lead_hours.high


def test_the_lead_time_is_not_shortened_by_treating_those_who_give_time_for_it(rng, untreated_stays):
    rows = stays(rng, 20_000, CLINICIANS["act while the score is high"])
    truth = untreated_stays.alerts.lead_hours.value
    assert raw(rows, **CONTINUOUS).alerts.lead_hours.high < truth - 2
    assert whole(rows, **CONTINUOUS).alerts.lead_hours.value == pytest.approx(truth, abs=2)


def test_alerts_are_counted_as_they_came_treated_or_not(rng):
    rows = stays(rng, 3000, CLINICIANS["act after a delay"])
    row = whole(rows, **CONTINUOUS)
    alerts = row.alerts
    is_flagged = rows.alerts > 0
    days = np.fmin(rows.to_treatment, rows.to_end).sum() / 86_400
    assert (alerts.flagged, alerts.alerts) == (is_flagged.sum(), rows.alerts.sum())
    assert alerts.patient_days == round(days, 1)
    assert alerts.per_100_days.value == round(100 * rows.alerts.sum() / days, 4)
    assert alerts.treated_after_alert.value == round((rows.fate[is_flagged] == Fate.treated).mean(), 4)
    assert alerts.flags_per_case.value == round(1 / row.ppv.value, 4)


def test_the_newest_stays_wait_until_the_long_ones_among_them_have_ended():
    through = START + 4 * DAY
    rows = stays(np.random.default_rng(0), 20_000, days=4, through=through)
    in_the_end = whole(stays(np.random.default_rng(0), 20_000, days=4), **CONTINUOUS)
    assert raw(rows, **CONTINUOUS).ppv.value > in_the_end.ppv.value + 0.05
    row = whole(KeptResults(rows, through), **CONTINUOUS)
    assert_corrected(row, in_the_end, 0.015)
    assert row.episodes == {"monitored": (rows.fate == Fate.monitored).sum()}
    assert row.counted == pytest.approx(10_000, rel=0.01)


def test_stays_that_are_all_treated_soon_after_an_alert_give_only_the_flag_rate(rng, untreated_stays):
    row = whole(stays(rng, 20_000, lambda risk, hours: 2.0 * (hours >= 0)), **CONTINUOUS)
    assert {row.withheld[name] for name in BY_OUTCOMES} == {"too_few_untreated"}
    assert row.flag_rate == untreated_stays.flag_rate
    assert row.alerts.lead_hours is None


def test_a_handful_of_untreated_flags_cannot_speak_for_the_rest(rng):
    risk = risks(rng, 200)
    row = whole(
        windows(risk, rng.random(200) < risk, (risk >= THRESHOLD) & (np.arange(200) % 5 > 0), days=20)
    )
    assert row.withheld == dict.fromkeys(BY_OUTCOMES, "too_few_untreated")


def test_a_group_that_is_hardly_ever_flagged_keeps_its_sensitivity(rng):
    risk = np.append(rng.uniform(0.05, 0.19, 440), rng.uniform(0.2, 0.3, 16))
    outcome = rng.random(456) < 2 * risk
    row = whole(windows(risk, outcome, np.arange(456) >= 444, days=20))
    assert row.withheld == {"ppv": "too_few_untreated"}
    assert row.sensitivity.low < outcome[440:].sum() / outcome.sum() < row.sensitivity.high < 0.3


@pytest.mark.parametrize(("hour", "reason"), [(2, None), (30, "rescored")])
def test_fixed_windows_cannot_be_corrected_for_treatment_on_much_later_scores(rng, hour, reason):
    risk = risks(rng, 4000)
    treated = (risk >= THRESHOLD) & (rng.random(4000) < 0.5)
    later = {"highest_risk": risk**0.9, "to_treatment": np.where(treated, hour * 3600, np.nan)}
    assert whole(windows(risk, rng.random(4000) < risk, treated, **later)).withheld.get("ppv") == reason


def test_a_treatment_at_the_very_time_of_an_alert_is_allowed_for(rng, untreated_stays):
    rows = stays(rng, 20_000)
    treated = (rows.alerts > 0) & (rng.random(20_000) < 0.6)
    rows = replace(
        rows,
        fate=np.where(treated, Fate.treated, rows.fate),
        to_treatment=np.where(treated, rows.to_alert, np.nan),
    )
    assert_corrected(whole(rows, **CONTINUOUS), untreated_stays, 0.02)


def test_under_selection_bias_only_a_row_with_nobody_treated_has_estimates(rng):
    risk = risks(rng, 4000)
    treated = (np.arange(4000) > 3100) & (rng.random(4000) < 0.3)
    rows = review(windows(risk, rng.random(4000) < risk, treated), assumption="constant_selection_bias").rows
    biased = dict.fromkeys(["level", *BY_OUTCOMES], "selection_bias")
    assert [row.withheld for row in rows] == [biased, {}, {}, {}, biased]


@pytest.mark.parametrize("follows_alerts", [True, False])
def test_treatments_after_the_window_withhold_the_estimates_if_they_follow_alerts(rng, follows_alerts):
    risk = risks(rng, 4000)
    is_late = (rng.random(4000) < 0.3) & ((risk >= THRESHOLD) | (not follows_alerts))
    row = whole(windows(risk, rng.random(4000) < risk, to_late_treatment=np.where(is_late, 5000, np.nan)))
    assert row.withheld == (dict.fromkeys(BY_OUTCOMES, "late_treatment") if follows_alerts else {})


def test_labels_have_no_level_or_slope_and_no_curve_to_fill_them(rng):
    label = (rng.random(2000) < 0.3).astype(float)
    outcome = rng.random(2000) < 0.05 + 0.3 * label
    row = whole(windows(label, outcome, is_label=True))
    assert row.withheld == {"level": "labels", "slope": "labels"}
    assert row.ppv.value == round(outcome[label == 1].mean(), 4)
    assert whole(windows(label, outcome, label == 1, is_label=True)).withheld["ppv"] == "too_few_untreated"


def test_labels_are_flags_with_no_threshold_which_only_net_benefit_needs(rng):
    label = (rng.random(2000) < 0.3).astype(float)
    outcome = rng.random(2000) < 0.05 + 0.3 * label
    treated = rng.random(2000) < 0.4 * label
    priced = whole(windows(label, outcome, treated, is_label=True))
    for is_label in (True, False):
        row = whole(windows(label, outcome, treated, is_label=is_label, threshold=np.nan), threshold=None)
        assert row.withheld == {"level": "labels", "slope": "labels", "net_benefit": "no_threshold"}
        assert (row.sensitivity, row.ppv, row.alerts) == (priced.sensitivity, priced.ppv, priced.alerts)
        assert row.alerts.flagged == label.sum()


def test_without_a_threshold_there_is_still_an_auc_and_a_table_to_choose_one_from(rng):
    risk = risks(rng, 2000)
    found = review(windows(risk, rng.random(2000) < risk, threshold=np.nan), threshold=None)
    row = found.rows[0]
    assert set(row.withheld.values()) == {"no_threshold"}
    assert row.auc
    assert row.alerts is None
    assert all(line.ppv and not line.is_current for line in found.thresholds)


def test_rows_that_may_lack_their_treated_peers_count_for_the_level_alone(rng):
    risk = risks(rng, 4000)
    rows = windows(risk, rng.random(4000) < risk)
    whole_from = START + 100 * DAY + 5
    found = review(KeptResults(rows, whole_from=whole_from))
    assert str(found.whole_from) == "2024-04-11"
    assert found.rows[0].level == whole(rows).level
    assert found.rows[0].ppv == whole(rows[rows.opened >= whole_from]).ppv
    assert found.rows[1].withheld == dict.fromkeys(["flag_rate", *BY_OUTCOMES], "not_kept")


def test_what_an_earlier_release_did_not_keep_is_never_summed_as_nothing(rng):
    rows = stays(rng, 3000, CLINICIANS["act after a delay"])
    lacking = {"highest_risk": np.nan, "predicted": np.nan, "exposure": np.nan, "window_counts": False}
    old = Results.of(rows.opened[:500] - 91 * DAY, rows.fate[:500], np.nan, **lacking)
    found = review(Results.concat([old, rows]), **CONTINUOUS).rows
    assert found[0].predicted is None
    assert found[0].ppv == whole(rows, **CONTINUOUS).ppv
    assert (found[1].withheld["ppv"], found[1].alerts) == ("not_kept", None)
