"""What a release offered may be added to, and never taken away."""

import click
import pytest

import calwatch
from calwatch.cli.commands import replay
from tests.upgrades import surface


@pytest.fixture(scope="module")
def released(release):
    return set(release.python(surface.__file__).splitlines())


def test_nothing_released_has_gone_or_come_to_need_more(released):
    assert surface.breaks(released, surface.surface()) == []


def test_every_kind_of_promise_is_listed(released):
    assert released >= {
        "command restart --from VALUE",
        "key config.monitors[].chart.method = bayes",
        "key config.inputs.outcomes.fields.KEY = occurred",
        "key prediction.risk: number",
        "key status.monitors[].comparison.after.curve[].rate",
        "key alarm.change_time",
        "key plan.shifts[].power.low",
        "key explain.events[].role",
        "metric calwatch_episodes_total fate=treated",
        "route GET /api/monitors",
        "python Monitor.update(covariates at 3)",
        "python alarm.change_n",
        "python in_training_share(share=)",
    }


def test_a_new_required_key_is_found(released):
    demand = "requires key config.monitors[].outcome > until"
    assert surface.breaks(released, released | {demand}) == [demand]


def test_a_removal_or_a_new_demand_is_found_and_an_addition_is_not(released, monkeypatch):
    kept = [parameter for parameter in replay.command.params if parameter.name != "as_json"]
    added = [click.Option(["--site"], required=True), click.Option(["--quiet"], is_flag=True)]
    monkeypatch.setattr(replay.command, "params", kept + added)
    monkeypatch.delattr(calwatch.Monitor, "waiting")
    assert surface.breaks(released, surface.surface()) == [
        "command replay --json",
        "python Monitor.waiting",
        "requires command replay > --site",
    ]
