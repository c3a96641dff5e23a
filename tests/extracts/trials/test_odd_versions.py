"""A `model_version` comes with the data, so it may be a patient's id in the wrong column, or any text."""

import json

import pytest
import yaml
from click.testing import CliRunner

from calwatch.cli import main
from tests.ward import followed, outcome, predicted

HOURS = range(0, 72 * 40, 8)


@pytest.fixture
def said(tmp_path):
    def by(command, visits):
        """Run a command on visits, each with its hour, patient and version. Every third has the outcome."""
        feeds = {
            "predictions": [
                predicted(hour, 0.3, who, model_version=version) for hour, who, version in visits
            ],
            "outcomes": [outcome(hour + 9, who) for hour, who, _ in visits[::3]],
        }
        config = tmp_path / "calwatch.yaml"
        config.write_text(yaml.safe_dump({"monitors": [followed(treatment={"codes": []})]}))
        arguments = [*command, "--config", str(config)]
        for feed, events in feeds.items():
            (tmp_path / f"{feed}.jsonl").write_text("\n".join(json.dumps(record) for _, record in events))
            arguments += [f"--{feed}", str(tmp_path / f"{feed}.jsonl")]
        result = CliRunner().invoke(main, arguments, color=True)
        assert result.exit_code == 0, result.output
        return result.output

    return by


@pytest.mark.parametrize("command", ["replay", "review"])
def test_a_version_that_one_patient_has_had_in_many_episodes_is_not_named(said, command):
    regulars = [(hour + 1, "MRN7", "MRN7") for hour in HOURS[::9]]
    assert "MRN" not in said([command, "--json"], [(hour, f"p{hour}", "1") for hour in HOURS] + regulars)


def test_a_version_neither_steers_the_terminal_nor_breaks_a_line(said):
    visits = [(hour, f"p{hour}", "1" if hour < 1_000 else "2\x1b[2J\nALARM") for hour in HOURS]
    assert "2 [2J ALARM" in said(["replay"], visits)
