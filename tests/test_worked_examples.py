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
                # The cases go round the beds, so that every risk gets its turn.
                if (bed - day * cases_a_day) % 20 < cases_a_day:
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
