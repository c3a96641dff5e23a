"""The real patients give one chart, whichever way their events are written."""

import json

import pytest
import yaml
from click.testing import CliRunner

from calwatch.cli import main
from calwatch.events.inputs import FEEDS
from tests.formats.rewriting import FILES, MESSAGES, rows_of

# After every episode has closed, and within `max_leap` of the last event.
AS_OF = "1995-03-01T00:00:00Z"


@pytest.fixture(scope="module")
def rows(shared_data):
    return rows_of(shared_data / "rhc")


@pytest.fixture(scope="module")
def settings(shared_data):
    """The monitor that alarms. Both sides share its bootstrap, so a small one will do."""
    settings = yaml.safe_load((shared_data / "rhc" / "calwatch.yaml").read_text())
    [known] = [monitor for monitor in settings["monitors"] if monitor["name"] == "rhc-known"]
    known["chart"]["sequences"] = 2000
    return {"pseudonym_key": "one key, so that ties fall in one order", "monitors": [known]}


def essentials(status):
    [monitor] = status["monitors"]
    return {key: monitor[key] for key in ("state", "episodes", "positives", "chart", "alarms")}


def replay(settings, files, folder):
    (folder / "calwatch.yaml").write_text(yaml.safe_dump(settings))
    options = [f"--{feed}={files / feed}.csv" for feed in FEEDS]
    config = f"--config={folder / 'calwatch.yaml'}"
    result = CliRunner().invoke(main, ["replay", config, *options, "--as-of", AS_OF, "--json"])
    assert result.exit_code == 0, result.output
    return essentials(json.loads(result.stdout))


@pytest.fixture(scope="module")
def from_csv(settings, shared_data, tmp_path_factory):
    expected = replay(settings, shared_data / "rhc", tmp_path_factory.mktemp("csv"))
    assert (expected["episodes"]["monitored"], expected["positives"], len(expected["alarms"])) == (
        3551,
        1324,
        1,
    )
    return expected


@pytest.mark.parametrize("kind", FILES)
def test_every_file_format_gives_the_chart_of_the_csv_files(kind, rows, settings, from_csv, tmp_path):
    write, inputs = FILES[kind]
    for feed in FEEDS:
        # The name is the same for all, as content alone must tell them apart.
        (tmp_path / f"{feed}.csv").write_bytes(write(feed, rows[feed]))
    assert replay(settings | {"inputs": inputs}, tmp_path, tmp_path) == from_csv


@pytest.mark.parametrize(("kind", "on_one_topic"), [("site JSON", True), ("FHIR", True), ("HL7 v2", False)])
def test_every_message_format_through_kafka_gives_the_chart_of_the_csv_files(
    kind, on_one_topic, rows, settings, from_csv, site
):
    write, inputs = MESSAGES[kind]
    topics = {feed: site.topics["predictions" if on_one_topic else feed] for feed in FEEDS}
    # The rows are not in time order, so only heartbeats may move the clocks.
    site.configure(**settings, inputs=inputs, kafka={"topics": topics, "clock": "heartbeat"})
    site.serve()
    for feed, topic in topics.items():
        site.send_all(topic, [write(feed, row, number) for number, row in enumerate(rows[feed])])
    for topic in set(topics.values()):
        site.send(topic, {"heartbeat": AS_OF})

    def caught_up():
        assert essentials(site.status()) == from_csv
        return True

    site.eventually(caught_up)
    assert site.read("dead_letters") == []
