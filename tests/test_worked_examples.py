"""Runs the worked examples of the manual from its own text, and holds it to the results."""

import re
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest
import yaml

import calwatch

REFERENCE = Path(__file__).parents[1] / "docs/reference"
FIRST_DAY = datetime(2026, 3, 1)

# `replay` repeats each finding as a Python warning.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def section(page, heading):
    """The text under a heading, up to the next one."""
    text = (REFERENCE / page).read_text(encoding="utf-8")
    return re.search(rf"^#+ {heading}\n(.*?)(?=^#|\Z)", text, re.S | re.M)[1]


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def tables(text):
    """Each table as a list of rows, and each row as its cells by heading, without backticks."""
    found = []
    for table in re.findall(r"(?:^\|.*\n)+", text, re.M):
        lines = table.replace("`", "").splitlines()
        headings, _rule, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
        found.append([dict(zip(headings, row, strict=True)) for row in rows])
    return found


def verdict_after(stretches):
    """The verdict at the end of these rows of a table in verdicts.md."""
    (config,) = blocks(section("verdicts.md", "Worked example"), "yaml")
    scores = []
    cases = []
    for stretch in stretches:
        first, last = map(int, stretch["Days"].split(" to "))
        cases_a_day = int(stretch["Cases a day"])
        model = "another model" if stretch["Scores"] == "None" else "nausea"
        risks = {"As usual": [0.1, 0.2, 0.3, 0.4], "All 25%": [0.25], "None": [0.5]}[stretch["Scores"]]
        for day in range(first - 1, last):
            morning = FIRST_DAY + timedelta(days=day, hours=9)
            for bed in range(20):
                patient = f"{day}-{bed}"
                scored = morning + timedelta(minutes=bed)
                scores.append((patient, scored, model, risks[bed % len(risks)]))
                # The beds that usually have one score get their share of the cases, in whole numbers.
                tenths = cases_a_day * (bed % 4 + 1)
                if bed // 4 < (day + 1) * tenths // 10 - day * tenths // 10:
                    cases.append((patient, scored + timedelta(hours=6), "nausea"))
    result = calwatch.replay(
        yaml.safe_load(config),
        predictions=pd.DataFrame(scores, columns=["patient_id", "time", "model", "risk"]),
        outcomes=pd.DataFrame(cases, columns=["patient_id", "time", "code"]),
        as_of=(FIRST_DAY + timedelta(days=last)).isoformat(),
    )
    return result.status["monitors"][0]["verdict"]


@pytest.mark.parametrize("heading", ["A model that was wrong from the start", "A sound model that decays"])
def test_the_verdicts_of_the_example_are_those_that_replay_gives(heading):
    (stretches,) = tables(section("verdicts.md", heading))
    given = [verdict_after(stretches[: count + 1]) for count in range(len(stretches))]
    shown = [(stretch["Verdict"], stretch["calwatch says"]) for stretch in stretches]
    assert [(verdict["kind"], verdict["sentence"]) for verdict in given] == shown


def six_patients(heading, folder):
    """Replay the files of episodes.md under this heading's monitor. Returns the result and the table."""
    files = {}
    contents = blocks(section("episodes.md", "Worked example"), "csv")
    for feed, content in zip(("predictions", "treatments", "outcomes"), contents, strict=True):
        files[feed] = folder / f"{feed}.csv"
        files[feed].write_text(content)
    text = section("episodes.md", heading)
    (config,) = blocks(text, "yaml")
    (shown,) = tables(text)
    return calwatch.replay(yaml.safe_load(config), **files, as_of="2026-03-05"), shown


def charted_as(episode):
    if episode["fate"] != "monitored":
        return "Nothing"
    outcome = "sepsis" if episode["outcome"] else "no sepsis"
    return f"Risk {episode['risk']:.2f}, {outcome}"


def test_the_six_patients_get_the_fates_shown_under_fixed_follow_up(tmp_path):
    result, shown = six_patients("Under fixed follow-up", tmp_path)
    given = [(row["patient_id"], row["fate"], charted_as(row)) for row in result.episodes.to_pylist()]
    assert given == [(row["Patient"], row["Fate"], row["Charted as"]) for row in shown]


def hours_at_risk(episode):
    if episode["fate"] == "open":
        return 0
    return (episode["end"] - episode["time"]) / timedelta(hours=1)


def test_the_six_patients_get_the_time_at_risk_shown_under_continuous_follow_up(tmp_path):
    result, shown = six_patients("Under continuous follow-up", tmp_path)
    given = [
        (row["patient_id"], row["fate"], hours_at_risk(row), bool(row["outcome"]))
        for row in result.episodes.to_pylist()
    ]
    assert given == [
        (row["Patient"], row["Fate"], int(row["Hours at risk"]), row["Ends in sepsis"] == "Yes")
        for row in shown
    ]
    charted_hours = 24 * result.status["monitors"][0]["days_at_risk"]
    assert charted_hours == sum(int(row["Hours at risk"]) for row in shown)


def march_with_a_week_of_outcomes_lost(as_of=None):
    """Replay the ward of missing-data.md."""
    (config,) = blocks(section("missing-data.md", "Worked example"), "yaml")
    times = [FIRST_DAY + timedelta(hours=hour) for hour in range(0, 31 * 24, 4)]
    scores = pd.DataFrame({"patient_id": map(str, times), "time": times, "model": "delirium", "risk": 1 / 3})
    ill = scores[scores.time.dt.hour.isin([0, 12])]
    outcomes = pd.DataFrame(
        {"patient_id": ill.patient_id, "time": ill.time + timedelta(hours=6), "code": "delirium"}
    )
    exported = outcomes[~outcomes.time.dt.day.between(15, 21)]
    return calwatch.replay(yaml.safe_load(config), predictions=scores, outcomes=exported, as_of=as_of)


def test_the_lost_week_leaves_the_gap_and_the_fates_shown():
    text = section("missing-data.md", "Worked example")
    result = march_with_a_week_of_outcomes_lost()
    (gap,) = result.status["monitors"][0]["gaps"]
    (message,) = blocks(text, "text")
    assert gap["message"].split() == message.split()

    fates = {f"{row['time']:%Y-%m-%d %H:%M}": row["fate"] for row in result.episodes.to_pylist()}
    patients, _runs = tables(text)
    assert [fates[row["Patient scored at"]] for row in patients] == [row["Fate"] for row in patients]


def test_vouching_for_the_lost_week_gives_the_counts_shown():
    _patients, runs = tables(section("missing-data.md", "Worked example"))
    for run in runs:
        as_of = None if run["--as-of"] == "Not given" else run["--as-of"]
        (monitor,) = march_with_a_week_of_outcomes_lost(as_of).status["monitors"]
        assert monitor["episodes"]["monitored"] == int(run["monitored"])
        assert monitor["episodes"]["uncovered"] == int(run["uncovered"])
        assert monitor["positives"] == int(run["Observed cases"])
        assert monitor["predicted"] == pytest.approx(int(run["Predicted cases"]))
