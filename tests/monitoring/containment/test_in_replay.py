"""An error in any stage of `replay` fails one monitor, says so, and changes no other."""

import json
from types import SimpleNamespace

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from calwatch.events.inputs import FEEDS
from calwatch.monitoring import closing
from calwatch.monitoring.scores import intervals
from calwatch.web import figures
from calwatch.wording import terminal
from tests.command import run
from tests.monitoring.containment.planting import (
    ANYWHERE,
    DAYS,
    EVENTS,
    MONITORS,
    NAMES,
    SECRET,
    errors,
    others,
    planted,
    quick,
    sections,
)
from tests.ward import at

pytestmark = pytest.mark.fails_a_monitor

IN_REPLAY = ANYWHERE | {
    "charting: the join": (closing, "close"),
    "reviewing: scores over time": (intervals, "scores_over_time"),
    "drawing: the terminal": (terminal, "plain_lines"),
    "drawing: the report": (figures, "control_charts"),
}


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extract")
    (folder / "calwatch.yaml").write_text(yaml.safe_dump({"pseudonym_key": "key", "monitors": MONITORS}))
    for feed in FEEDS:
        lines = (json.dumps(record) + "\n" for own, record in EVENTS if own == feed)
        (folder / f"{feed}.jsonl").write_text("".join(lines))
    files = [f"--{feed}={folder / feed}.jsonl" for feed in FEEDS]

    def replay(*options, status):
        report = folder / "report.html"
        common = ("--config", folder / "calwatch.yaml", "--as-of", at(24 * DAYS), "--report", report)
        result = run("replay", *common, *files, "--details", *options, status=status)
        return SimpleNamespace(out=result.stdout, err=result.stderr, sections=sections(report.read_text()))

    replay.text, replay.json = replay(status=0), json.loads(replay("--json", status=0).out)
    assert [each["verdict"]["kind"] for each in replay.json["monitors"][:2]] == ["alarm", "not_watched"]
    return replay


def paragraphs(text):
    """What the terminal says of each monitor below the table, by its name."""
    found = {paragraph.partition(":")[0]: paragraph for paragraph in reversed(text.split("\n\n"))}
    return {name: found[name] for name in NAMES}


@pytest.mark.parametrize("stage", IN_REPLAY)
@quick
@given(victim=st.sampled_from(NAMES), error=errors)
def test_replay_reports_the_other_monitors_and_exits_with_1(replay, stage, victim, error):
    with planted(IN_REPLAY[stage], victim, error):
        disturbed = replay(status=1)
    assert f"monitor {victim!r} failed" in disturbed.err
    assert error.__name__ in disturbed.err
    assert SECRET not in disturbed.out + disturbed.err + "".join(disturbed.sections.values())

    said, expected = paragraphs(disturbed.out), paragraphs(replay.text.out)
    assert {name for name in NAMES if said[name] != expected[name]} <= {victim}
    assert {name for name in NAMES if disturbed.sections[name] != replay.text.sections[name]} <= {victim}
    if stage.startswith("charting"):
        assert f"{victim}: 600 predictions" not in disturbed.out
    if stage != "drawing: the report":
        assert "FAILED" in said[victim]
    if stage != "drawing: the terminal":
        words = (
            "Shown only in part, because" if stage == "drawing: the report" else "the monitor stopped because"
        )
        assert words in disturbed.sections[victim]


@pytest.mark.parametrize("stage", ["charting: the join", "reviewing: judging scores", "wording: the verdict"])
def test_in_json_the_other_monitors_are_unchanged(replay, stage):
    with planted(IN_REPLAY[stage], "stopped"):
        monitors = json.loads(replay("--json", status=1).out)["monitors"]
    assert others(monitors, "stopped") == others(replay.json["monitors"], "stopped")
    assert (monitors[1]["state"], monitors[1]["verdict"]["kind"]) == ("failed", "failed")


def test_an_error_of_the_machine_is_not_taken_for_a_monitors(replay):
    with planted(ANYWHERE["charting: the episodes"], "decayed", MemoryError):
        assert "out of memory" in replay(status=1).err
