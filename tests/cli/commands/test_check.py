import json

import pytest
import yaml

from tests.command import run

FIXED = {"treatment": {"codes": ["drug"], "window": "6h"}}
CONTINUOUS = {"treatment": {"codes": ["drug"]}}


@pytest.fixture
def check(tmp_path):
    def checked(monitors, *options):
        rules = {"model": "m", "outcome": {"codes": ["death"], "window": "2d"}, "grace": "1d"}
        listed = [{"name": name, **rules, **keys} for name, keys in monitors.items()]
        (tmp_path / "c.yaml").write_text(yaml.safe_dump({"monitors": listed}))
        return run("check", "--config", tmp_path / "c.yaml", *options).stdout

    return checked


def test_thirty_monitors_allow_about_one_needless_page_a_year(check):
    text = check({f"m{n}": (FIXED, CONTINUOUS)[n % 2] | {"chart": {"false_pages": 0.03}} for n in range(30)})
    assert "The budget for the 30 monitors together is 0.9 needless pages a year.\n" in text


def test_period_charts_count_by_their_horizon_or_are_named_as_left_out(check):
    monitors = {
        "calendar": FIXED | {"chart": {"false_pages": 0.05}},
        "timed": CONTINUOUS | {"chart": {"alpha": 0.1, "horizon": "73d"}},
        "wandering": CONTINUOUS | {"chart": {"alpha": 0.1, "wander": 0.1}},
        "counted": FIXED | {"chart": {"alpha": 0.1}},
        "bayesian": FIXED | {"chart": {"method": "bayes"}},
    }
    assert json.loads(check(monitors, "--json"))["needless_pages"] == {
        "per_year": 0.65,
        "by_monitor": {"calendar": 0.05, "timed": 0.5, "wandering": 0.1},
        "only_if_nothing_moves": ["timed"],
        "unknown_volume": ["counted"],
        "not_guaranteed": ["bayesian"],
    }
    text = check(monitors)
    assert "for 3 of the 5 monitors is 0.65 needless pages a year" in text
    for caveat in (
        "nothing moves, so expect more from timed.",
        "leaves out counted.",
        "leaves out bayesian.",
    ):
        assert caveat in text


def test_a_sum_of_no_monitors_is_not_given_as_no_pages(check):
    text = check({"counted": FIXED | {"chart": {"alpha": 0.1}}})
    assert "cannot be added up" in text
    assert "0 needless" not in text
