"""What `init` drafts and `check` says where a model has versions, or a column `hidden`."""

from datetime import timedelta

import pytest
import yaml

from tests.command import run
from tests.formats.drafting.ward import STAYS, counts, drafted, options, write


@pytest.fixture
def draft(tmp_path):
    """Draft from a score for each pair of a stay and a version. Version 3 scores a little later."""

    def of(scored):
        scores = [
            [
                stay.patient,
                stay.scored + timedelta(seconds=version == "3"),
                "m",
                version,
                stay.risk,
                stay.died,
            ]
            for stay, version in scored
        ]
        deaths = [[stay.patient, stay.left, "death"] for stay in STAYS if stay.died]
        files = options(
            write(tmp_path / "scores.csv", "patient_id time model model_version risk hidden", scores),
            [],
            write(tmp_path / "outcomes.csv", "patient_id time code", deaths),
        )
        config = drafted(tmp_path, files)
        return config, files, yaml.safe_load(config.read_text())["monitors"][0]

    return of


IN_TURN = [(stay, "1.0" if stay.number < 15 else "2.10") for stay in STAYS]


def test_a_version_that_scores_beside_an_earlier_one_is_drafted_as_its_challenger(draft):
    config, files, monitor = draft([*IN_TURN, *((stay, "3") for stay in STAYS[20:])])
    assert monitor["version"] == ["1", "2.10"]
    assert monitor["challengers"] == [{"name": "version 3", "version": "3"}]
    assert monitor.get("follow_up") != "continuous"
    assert counts(config, files)["monitored"] == len(STAYS)
    said = run("check", "--config", config).stdout
    assert "charts only the scores of m (version 1 or 2.10)" in said
    assert "compares the live scores with m (version 3) as 'version 3'" in said


def test_versions_that_follow_each_other_are_all_watched_and_hidden_is_offered_as_a_hold_out(draft):
    config, _, monitor = draft([*IN_TURN, (STAYS[14], "1.0")])
    assert not {"version", "challengers", "hold_out"} & monitor.keys()
    assert "# hold_out:" in config.read_text()
    assert "features" not in config.read_text()
