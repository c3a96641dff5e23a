"""What `replay` and `status` print for a person to read."""

import json
import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
import yaml

from calwatch.cli.output import show
from calwatch.events.inputs import FEEDS
from calwatch.events.status import Status
from calwatch.wording.terminal import detail_lines
from tests.command import run
from tests.monitoring.clinics import visits, watching
from tests.ward import at
from tests.web.scenes import health, hospital


def in_units(visit):
    """Day cases get low scores, so that only a few of them are ever flagged."""
    is_day_case = visit.fields["covariates"]["surgeon"] < 2
    risk = min(visit.risk, 0.2) if is_day_case and not 50 < visit.day < 54 else visit.risk
    return visit._replace(
        risk=risk, truth=risk, fields={"covariates": {"unit": "Day" if is_day_case else "Ward"}}
    )


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clinic")
    settings = {"monitors": [watching(threshold=0.25, subgroup_by=["unit"])]}
    (folder / "c.yaml").write_text(yaml.safe_dump(settings))
    events = visits(60, spoil=in_units)
    for feed in FEEDS:
        lines = (json.dumps(record) for its_feed, record in events if its_feed == feed)
        (folder / f"{feed}.jsonl").write_text("\n".join(lines))
    files = [f"--{feed}={folder / feed}.jsonl" for feed in FEEDS]
    return lambda *options: run("replay", "--config", folder / "c.yaml", *files, *options).stdout


@pytest.mark.parametrize("options", [(), ("--details",)])
def test_the_one_predicted_total_is_that_of_the_verdict(replay, options):
    said = replay(*options)
    observed, predicted = re.search(r"cases: (\d+) observed and (\d+) predicted", said).groups()
    level = json.loads(replay("--json"))["monitors"][0]["levels"][0]["whole"]
    assert (int(observed), int(predicted)) == (level["observed"], round(level["predicted"]))
    assert f"{level['observed'] / level['predicted']:.2f} times the predicted cases" in said
    # Any further total is in a list under the name and the dates of its stretch.
    assert len(re.findall(r"^(?!    ).*\d predicted", said, re.MULTILINE)) == 1


def test_the_default_output_has_no_table_and_no_term_of_art(replay):
    terms = ("─", "ppv", "auc", "net_benefit", "limit", "repeats")
    assert [term for term in terms if term in replay()] == []
    assert [term for term in terms if term not in replay("--details")] == []


def test_a_subgroup_that_is_hardly_ever_flagged_is_named_without_its_count(replay):
    assert re.search(r"In the subgroup unit: Day, fewer than 10 of \d+ patients are flagged", replay())


def test_a_month_without_scores_before_as_of_is_no_all_clear_and_no_warning(replay):
    assert replay().startswith("No monitor has an alarm or a warning.")
    said = replay("--as-of", at(24 * 90))
    assert said.startswith("The monitor is out of date.\n\nsepsis: No scores after 29 April 2024.")
    assert "warning" not in said


def test_a_service_that_is_catching_up_says_so_first(capsys):
    status, config = hospital()
    behind = health().model_copy(update={"catching_up": True})
    show(Status(monitors=status.monitors[:1]), config, as_json=False, report=None, health=behind)
    assert capsys.readouterr().out.startswith(
        "Catching up. The monitor is out of date.\n\nfalls: OUT OF DATE"
    )


def test_times_are_those_of_the_hospital():
    monitor = hospital()[0].monitors[1]
    alarm = monitor.alarms[-1].model_copy(update={"time": datetime(2025, 1, 1, 2, tzinfo=UTC)})
    lines = detail_lines(monitor.model_copy(update={"alarms": [alarm]}), ZoneInfo("America/Los_Angeles"), 10)
    said = "\n".join(lines)
    assert "it alarmed on 2024-12-31" in said
    assert "2025-01-01 19:04 PST, ack by" in said
