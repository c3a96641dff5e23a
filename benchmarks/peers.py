"""NannyML beside calwatch on the same wards: needless alerts, days to tell, time and memory.

Each ward admits 60 patients a day to five units, scores each once, and logs 50 features. NannyML takes 2024
as its reference, and both tools are judged on the 18 months after it. A change begins in the first four of
those. NannyML is installed into `.venv-nannyml`, since it pins other libraries than calwatch does.
"""

import json
import math
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.csv

from benchmarks.commands import python
from calwatch.events.inputs import FEEDS
from calwatch.events.times import DAY, to_micros
from calwatch.monitoring.scores.shifts import find_shifts
from calwatch.simulation.features.causes import BlankInput, ChangeEverywhere
from calwatch.simulation.features.hospital import LoggingHospital
from calwatch.studies.features.replaying import ReadHospital, micros_of

_RUNS = 5
_REFERENCE_DAYS = 366
_JUDGED_DAYS = 546
_THRESHOLD = 0.2
# An outcome is known only when its window has passed, and the grace after it. Both tools wait as long.
_DAYS_TO_AN_OUTCOME = 2.5
_CHUNKS = {"NannyML by month": "M", "NannyML by week": "W"}
_QUIET = ("nothing changes", "trust grows")
_ABOUT_THE_CHANGE = {"the odds double": "outcomes", "a lab goes blank": "lactate"}
_ROOT = Path(__file__).parent.parent


class Alert(NamedTuple):
    """Something that a tool told its user, and the day of the simulation on which it could."""

    day: float
    about: str
    """A feature's name, `outcomes` or `scores`."""


def run():
    interpreter = _nannyml_interpreter()
    costs = defaultdict(list)
    for number, scenario in enumerate((*_QUIET, *_ABOUT_THE_CHANGE)):
        runs = defaultdict(list)
        for seed in range(_RUNS):
            random = np.random.default_rng([number, seed])
            change_day = _REFERENCE_DAYS + int(random.integers(30, 120))
            hospital, history = _ward(scenario, change_day, random)
            with tempfile.TemporaryDirectory() as name:
                folder = Path(name)
                for feed in FEEDS:
                    pyarrow.csv.write_csv(history.table(feed), folder / f"{feed}.csv")
                costs["calwatch"].append(_cost_of_replay(folder, hospital))
                runs["calwatch"].append((change_day, _calwatch_alerts(hospital, history)))
                for tool, chunk in _CHUNKS.items():
                    cost, alerts = _nannyml_alerts(interpreter, folder, chunk)
                    costs[tool].append(cost)
                    runs[tool].append((change_day, alerts))
        for tool, results in runs.items():
            rows = _needless(results) if scenario in _QUIET else _delays(results, _ABOUT_THE_CHANGE[scenario])
            for words, figure in rows:
                yield f"{tool}, {scenario}: {words}", figure, ""

    ours = statistics.median(cost.seconds for cost in costs["calwatch"])
    for tool, measured in costs.items():
        seconds = statistics.median(cost.seconds for cost in measured)
        yield f"{tool}: median seconds for a ward", seconds, ""
        yield f"{tool}: the same, against calwatch", seconds / ours, ""
        yield f"{tool}: peak memory, GB", max(cost.gigabytes for cost in measured), ""


def _ward(scenario, change_day, random):
    """Draw one ward. Returns the hospital and what happened in it."""
    hospital = LoggingHospital(trust_grows_on=change_day if scenario == "trust grows" else math.inf)
    causes = {
        "the odds double": [ChangeEverywhere(change_day, odds=2)],
        "a lab goes blank": [BlankInput(change_day, "lactate", "unit", "C")],
    }
    return hospital, hospital.draw(random, _REFERENCE_DAYS + _JUDGED_DAYS, *causes.get(scenario, []))


def _needless(results):
    """Count the alerts on wards whose model has not changed, and the days that had any."""
    judged = [[alert for alert in alerts if alert.day > _REFERENCE_DAYS] for _, alerts in results]
    yield "fewest alerts in 18 months", min(map(len, judged))
    yield "mean alerts", statistics.mean(map(len, judged))
    yield "most alerts", max(map(len, judged))
    about_outcomes = [sum(alert.about == "outcomes" for alert in alerts) for alerts in judged]
    yield "mean alerts that are about outcomes", statistics.mean(about_outcomes)


def _delays(results, about):
    """Give the days from the change to the first alert about it."""
    delays = []
    for change_day, alerts in results:
        days = [alert.day for alert in alerts if alert.about == about and alert.day > change_day]
        delays.append(min(days, default=math.inf) - change_day)
    yield "fewest days to tell", min(delays)
    yield "median days", statistics.median(delays)
    yield "most days", max(delays)


def _day_of(time):
    return (to_micros(time, UTC) - micros_of(0)) / DAY


def _calwatch_alerts(hospital, history):
    """List every calibration alarm, `features_shifted` and `scores_shifted` of a ward's whole life."""
    read = ReadHospital.of(hospital, history)
    replayed = read.replay()
    alerts = [
        Alert(_day_of(alarm.time) + _DAYS_TO_AN_OUTCOME, "outcomes") for alarm in replayed.status.alarms
    ]
    for warned in read.warnings(replayed.score_history.features):
        alerts.append(Alert(warned.first_day, warned.warning.feature))
    day_zero = micros_of(0) // DAY
    scores = replayed.score_history.days(day_zero, day_zero + history.days)
    for shift in find_shifts(scores):
        alerts.append(Alert(scores.first + shift.noticed + 1 - day_zero, "scores"))
    return alerts


def _cost_of_replay(folder, hospital):
    config = folder / "calwatch.yaml"
    config.write_text(json.dumps({"monitors": [hospital.monitor() | {"threshold": _THRESHOLD}]}))
    files = [f"--{feed}={folder / feed}.csv" for feed in FEEDS]
    cost, _ = python("-m", "calwatch", "replay", f"--config={config}", "--json", *files)
    return cost


def _nannyml_alerts(interpreter, folder, chunk):
    """Run NannyML. Returns the cost and its alerts, each of which comes when its chunk ends."""
    program = _ROOT / "benchmarks" / "programs" / "nannyml_alerts.py"
    arguments = (str(program), str(folder), "2024-12-31", str(_THRESHOLD), chunk)
    cost, printed = python(*arguments, interpreter=interpreter)
    alerts = []
    for alert in json.loads(printed):
        day = _day_of(datetime.fromisoformat(alert["end"]))
        if alert["check"] == "realized":
            alerts.append(Alert(day + _DAYS_TO_AN_OUTCOME, "outcomes"))
        else:
            alerts.append(Alert(day, "scores" if alert["check"] == "estimated" else alert["about"]))
    return cost, alerts


def _nannyml_interpreter():
    """Return the Python of NannyML's own environment, which is made the first time."""
    environment = _ROOT / ".venv-nannyml"
    interpreter = str(environment / "bin" / "python")
    if not (environment / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", environment], check=True)
        install = [interpreter, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*install, "nannyml==0.13.1", "statsmodels"], check=True)
        (environment / "installed").touch()
    return interpreter
