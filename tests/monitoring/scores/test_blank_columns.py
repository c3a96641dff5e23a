"""A column that every episode needs goes blank, whichever key of the monitor names it."""

import json
from pathlib import Path

import pytest

from calwatch.events.inputs import FEEDS
from calwatch.stream.admin import actions
from tests.command import run
from tests.monitoring.clinics import after, from_day, kinds, visits, watching
from tests.stream.stepper import Stepper
from tests.ward import at

CASE = Path(__file__).parents[2] / "cases/blank-where-column"
ELDERLY = {"age": {"min": 50}}


def without(column, first_day):
    def blank(visit):
        kept = {name: value for name, value in visit.fields["covariates"].items() if name != column}
        return visit._replace(fields={"covariates": kept})

    return visits(40, spoil=from_day(first_day, blank))


def test_the_episodes_before_a_blank_cohort_column_count_and_the_column_is_named():
    files = (f"--{feed}={CASE / feed}.csv" for feed in FEEDS)
    said = run("replay", "--config", CASE / "calwatch.yaml", *files, "--as-of", "2026-06-01", "--json")
    (status,) = json.loads(said.stdout)["monitors"]
    assert (status["episodes"]["monitored"], status["episodes"]["treated"], status["positives"]) == (
        162,
        27,
        32,
    )
    assert status["verdict"]["sentence"].startswith(
        "Not watched: unit, by which the monitor's `where` picks its patients, has been blank in most "
        "predictions since 22 March 2026"
    )


@pytest.mark.parametrize(
    ("blank", "settings", "words"),
    [
        ("age", {"where": ELDERLY}, "age, by which the monitor's `where`"),
        ("age", {"where": ELDERLY, "covariates": ["surgeon"]}, "age, by which the monitor's `where`"),
        ("surgeon", {"where": ELDERLY, "covariates": ["surgeon"]}, "the covariate surgeon has been missing"),
    ],
)
def test_the_column_that_went_blank_is_the_one_that_is_blamed(blank, settings, words):
    assert words in after(40, without(blank, 30), watching(**settings))["verdict"]["sentence"]


def test_a_cohort_column_that_never_came_is_looked_for_under_where():
    verdict = after(40, without("age", 0), watching(where=ELDERLY))["verdict"]
    assert verdict["sentence"].endswith("no episode can be charted. Check its spelling under where.")


def test_the_service_pages_for_it_and_a_worker_starts_again(store):
    worker = Stepper(store, watching(where=ELDERLY))
    worker.send(*without("age", 30))
    worker.reconfigure(watching(where=ELDERLY))
    worker.beat(24 * 40)
    (alarm,) = worker.outbox("alarms")
    assert (alarm["kind"], alarm["time"][:10]) == ("not_watched", at(24 * 30)[:10])
    assert "age, by which" in alarm["summary"]


@pytest.mark.parametrize("remaining", [[], ["surgeon"]])
def test_a_blank_covariate_that_has_been_removed_is_blamed_on_no_other(store, remaining):
    worker = Stepper(store, watching(covariates=["age", *remaining]))
    worker.send(*without("age", 30))
    assert "the covariate age" in worker.status()["monitors"][0]["verdict"]["sentence"]
    config = worker.configuration(watching(covariates=remaining))
    actions.restart(worker.redis, config, config.monitors[0], "on call", "", None)
    worker.reconfigure(watching(covariates=remaining))
    worker.beat(24 * 40)
    (status,) = worker.status()["monitors"]
    assert status["error"] is None
    assert not [each for each in status["warnings"] if "has been missing" in each["message"]], kinds(status)
