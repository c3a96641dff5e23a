import numpy as np
import pytest

from tests.ward import configured, micros_at, monitor, predicted, replayed, treated


def warnings(events, codes=("antibiotics",), **settings):
    config = configured(monitor({"codes": codes}), **settings)
    scores = [predicted(24 * day, patient=str(day)) for day in range(200)]
    (status,) = replayed(config, scores + events, micros_at(24 * 199))["monitors"]
    return " ".join(each["message"] for each in status["warnings"] if "treatment" in each["kind"])


def daily(code, days):
    return [treated(24 * day + 1, str(day), code=code) for day in days]


def test_a_code_that_stops_while_the_feed_goes_on_is_named_with_its_last_day():
    events = daily("antibiotics", range(100)) + daily("abx-2", range(199))
    assert "no 'antibiotics' since 8 June 2024" in warnings(events)
    assert warnings(events, feeds={"treatments": {"no_warning_for": ["anti*"]}}) == ""


def test_a_feed_that_is_late_as_a_whole_stops_no_code():
    assert warnings(daily("antibiotics", range(100)) + daily("other", range(100))) == ""


@pytest.mark.parametrize("chance", [0.15, 0.5])
def test_a_code_that_comes_now_and_then_has_not_stopped(chance):
    for seed in range(5):
        days = np.flatnonzero(np.random.default_rng(seed).random(199) < chance).tolist()
        assert warnings(daily("antibiotics", days) + daily("other", range(199))) == ""


def test_a_long_list_is_judged_as_a_whole():
    codes = [f"drug{number}" for number in range(40)]
    events = daily("drug1", range(100)) + daily("other", range(199))
    assert warnings(events + daily("drug2", range(100, 199)), codes) == ""
    assert "'drug0 and the 39 others of its list' since" in warnings(events, codes)


def test_a_rare_variant_is_found_among_thousands_of_other_codes_once_three_patients_have_had_it():
    events = daily("antibiotics", range(199)) + [
        treated(n / 2, str(n), code=f"d{n % 900}") for n in range(9_000)
    ]
    assert warnings(events + daily("Antibiotics for MRN 7", range(2))) == ""
    assert "'IV antibiotics 2 g'" in warnings(events + daily("IV antibiotics 2 g", range(3)))
