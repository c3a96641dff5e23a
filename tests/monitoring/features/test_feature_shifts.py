"""What gives the warning `features_shifted`, what it says, and how long it stands."""

from dataclasses import replace

import numpy as np
import pytest

from calwatch.events.features import FeatureTable
from calwatch.events.features.cells import category_cell
from calwatch.events.times import DAY
from calwatch.monitoring.features.history import FeatureHistory
from calwatch.monitoring.features.scales import buckets_of
from tests.monitoring.clinics import after, kinds, visits, watching
from tests.monitoring.features.wards import FIRST_DAY, RULES, hospital, rules_of, standing


def said(warnings):
    return [(warning.feature, warning.what, warning.by, warning.group) for warning in warnings]


def with_blank_lactate(days, first=70, last=np.inf, unit="C", **life):
    scores = hospital(2, days, features=4, **life)
    scores.values["lactate"][scores.of(first, last, unit)] = np.nan
    return scores


@pytest.mark.parametrize("life", [{}, {"stay": 4, "lactate_blank": 0.1}])
def test_a_blank_lactate_in_one_unit_of_five_is_warned_of_within_three_days(life):
    history = with_blank_lactate(80, **life).history()
    assert standing(history, 70) == []
    (warning,) = standing(history, 73)
    assert said([warning]) == [("lactate", "blank", "unit", "C")]
    assert (warning.since_day - FIRST_DAY, warning.share_after) == (70, 1)


@pytest.mark.parametrize(
    ("feature", "change", "what", "value"),
    [
        ("lactate", lambda values: np.full_like(values, 1.8342), "stuck", 1.8342),
        ("lactate", np.nan_to_num, "stuck", 0),
        ("vital1", lambda values: np.where(np.arange(len(values)) % 3, values, 999), "stuck", 999),
        ("source2", lambda values: np.where(values == 1, 6, values), "value", "ED"),
    ],
)
def test_a_value_that_takes_over_is_named(feature, change, what, value):
    scores = hospital(3, 80, 150, features=4)
    scores.values[feature][scores.of(70)] = change(scores.values[feature][scores.of(70)])
    (warning,) = standing(scores.history(), 80)
    assert (said([warning]), warning.value) == ([(feature, what, None, None)], value)


@pytest.mark.parametrize(("feature", "factor"), [("lactate", 9), ("vital1", 1 / 1.8), ("excess7", 9)])
def test_a_change_of_unit_is_placed_at_its_producer_with_typical_values(feature, factor):
    scores = hospital(4, 80, 150)
    scores.producer = scores.patient % 2
    scores.values[feature][scores.of(70) & (scores.producer == 1)] *= factor
    (warning,) = standing(scores.history(), 80)
    assert said([warning]) == [(feature, "high" if factor > 1 else "low", "producer", "west")]
    assert warning.typical_after / warning.typical_before == pytest.approx(factor, rel=0.25)


@pytest.mark.parametrize(("move", "word"), [(-1, "fell"), (0, "unmoved")])
def test_features_that_go_together_are_told_once_with_what_the_scores_did(move, word):
    scores = hospital(5, 80, 150, features=4, unevenness=0)
    for feature in ("lactate", "vital1", "source2"):
        scores.values[feature][scores.of(70)] = np.nan
    scores.log_odds[scores.of(70)] += move
    (warning,) = standing(scores.history(), 80)
    assert {warning.feature, *warning.alike} == {"lactate", "vital1", "source2"}
    assert (warning.by, warning.scores) == (None, word)


def test_a_warning_ends_when_the_feature_is_back_and_a_second_fault_is_warned_of_again():
    scores = with_blank_lactate(125, last=90)
    scores.values["lactate"][scores.of(115, unit="C")] = np.nan
    history = scores.history()
    days = [70, 73, 89, 91, 93, 98, 114, 118, 124]
    days_warned = [day for day in days if standing(history, day)]
    first, second = [(past.noticed_day - FIRST_DAY, past.end_day) for past in scores.shifts(125)]
    assert 90 <= first[1] - FIRST_DAY <= 97
    assert second[1] is None
    assert days_warned == [day for day in days if first[0] < day <= first[1] - FIRST_DAY or day > second[0]]


def test_a_blank_stands_for_half_a_year_and_a_move_for_eight_weeks():
    scores = with_blank_lactate(260)
    scores.values["vital1"][scores.of(70)] *= 2
    history = scores.history()
    found = [{warning.what for warning in standing(history, day)} for day in (125, 128, 251, 254)]
    assert found == [{"blank", "high"}, {"blank"}, {"blank"}, set()]


def test_a_restart_accepts_earlier_shifts_and_hides_no_later_one():
    scores = hospital(6, 110, features=4)
    scores.values["lactate"][scores.of(70)] *= 9
    scores.values["lactate"][scores.of(100)] *= 9
    history = scores.history()
    restart = int((FIRST_DAY + 75.5) * DAY)
    assert [len(standing(history, day, restarted_at=restart)) for day in (75.6, 76, 90)] == [0, 0, 0]
    assert [warning.since_day - FIRST_DAY for warning in standing(history, 105, restarted_at=restart)] == [
        100
    ]


def test_a_group_that_stays_blank_is_warned_of_after_the_others_are_back():
    scores = with_blank_lactate(110)
    scores.values["lactate"][scores.of(70, 90)] = np.nan
    history = scores.history()
    assert said(standing(history, 85)) == [("lactate", "blank", None, None)]
    assert said(standing(history, 110)) == [("lactate", "blank", "unit", "C")]


def test_neither_an_outage_nor_a_first_appearance_nor_a_pause_in_logging_is_a_shift():
    scores = hospital(7, 140, features=4)
    scores.values["vital1"][scores.of(0, 50.5)] = np.nan
    facts = scores.facts()
    both = rules_of(features=["lactate", "vital1"])
    history = FeatureHistory()
    history.add(facts[scores.of(0, 60.5) | scores.of(75.5, 90.5) | scores.of(110.9)], both)
    assert history.changed
    history.add(facts[scores.of(90.5, 110.9)], rules_of(features=["vital1"]))
    assert not any(standing(history, day, both) for day in (52, 62, 70, 78, 92, 105, 112, 140))


def test_a_feature_that_follows_the_calendar_does_not_keep_shifting():
    scores = hospital(8, 250, features=1)
    scores.values = {"month": scores.day // 30, "days": scores.day // 1}
    assert [past for past in scores.shifts(250) if past.noticed_day > FIRST_DAY + 40] == []


def test_a_shift_in_fewer_patients_than_min_cell_is_not_told():
    history = with_blank_lactate(73).history()
    assert [len(standing(history, 73, min_cell=least)) for least in (10, 200)] == [1, 0]


@pytest.mark.parametrize(("a_day", "stay"), [(10, 6), (60, 0), (60, 4)])
def test_a_year_of_weekends_holidays_seasons_and_waves_gives_no_warning(a_day, stay):
    assert hospital(9, 365, a_day, features=25, stay=stay).shifts(365) == []


def test_the_warning_takes_the_verdict_before_any_outcome_and_says_what_to_do():
    def with_lactate(visit):
        lactate = {"Lactate": round(visit.day % 0.01 * 500, 1)} if visit.day < 30 else {}
        return visit._replace(fields={"covariates": lactate})

    events = visits(33, spoil=with_lactate)
    monitor = watching(features=["Lactate"], outcome={"codes": ["sepsis-onset"], "window": "30d"})
    status = after(33, events, monitor)
    assert "features_shifted" in kinds(status)
    verdict = status["verdict"]
    assert (verdict["kind"], verdict["severity"]) == ("warning", "moderate")
    assert verdict["sentence"].startswith("The input Lactate has gone blank since ")
    assert "100% of patients lack it, against 0% before." in verdict["sentence"]
    assert verdict["next_step"].endswith("If that was meant, restart.")


def test_an_input_that_the_scores_moved_with_takes_the_verdict_before_their_own_shift():
    def with_lactate(visit):
        if visit.day >= 45:
            return visit._replace(risk=visit.risk / 5)
        return visit._replace(fields={"covariates": {"lactate": round(visit.day % 0.01 * 500, 1)}})

    monitor = watching(features=["lactate"], outcome={"codes": ["sepsis-onset"], "window": "90d"})
    status = after(52, visits(52, spoil=with_lactate), monitor)
    assert {"features_shifted", "scores_shifted"} <= set(kinds(status))
    assert status["verdict"]["sentence"].startswith("The input lactate has gone blank since ")


def test_a_new_category_is_named_even_if_it_shares_its_bucket_with_an_old_one():
    scores = hospital(10, 80, 150, features=1)
    wards = [f"ward {number}" for number in range(200)]
    buckets = buckets_of(np.array([category_cell(ward) for ward in wards], np.uint32))
    new = wards[15 + np.flatnonzero(buckets[15:] == buckets[0])[0]]
    rng = np.random.default_rng(0)
    column = rng.choice(np.array(wards[:15], object), len(scores.day))
    column[scores.of(70) & (rng.random(len(column)) < 0.4)] = new
    history = FeatureHistory()
    history.add(replace(scores.facts(), features=FeatureTable.of({"ward": column})), RULES)
    (warning,) = standing(history, 80)
    assert (warning.what, warning.value, warning.share_before) == ("value", new, 0)
    assert warning.share_after == pytest.approx(0.4, abs=0.05)
