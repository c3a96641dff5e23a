"""A small ward whose model is so wrong that it must alarm, and whose ids are easy to recognise."""

import csv
from datetime import datetime, timedelta

from tests.servers.site import MONITOR

MARK = "MRN7QX"
"""Every patient, encounter and event id holds this."""
END = "2024-03-01T00:00:00Z"
PATIENTS = 60
MONITORS = [
    MONITOR
    | {
        "join_on": "encounter",
        "subgroups": [{"name": "icu", "where": {"unit": "icu"}}],
        "chart": {
            "known": {"slope": 1, "intercept": 0},
            "baseline": 0,
            "horizon": 100,
            "batch": 10,
        },
    }
]


def patient_id(number):
    return f"{MARK}{number:05d}"


def event(number, hours, **fields):
    """An event of one patient, some hours after their admission."""
    time = datetime(2024, 1, 1) + timedelta(hours=12 * number + hours)
    ids = {"encounter_id": f"stay-{patient_id(number)}", "event_id": f"{hours}-{patient_id(number)}"}
    return {"patient_id": patient_id(number), "time": f"{time.isoformat()}Z", **ids, **fields}


def events():
    everyone = range(PATIENTS)
    return {
        "predictions": [event(n, 0, model="sepsis", risk=0.1 + n / 1000, unit="icu") for n in everyone],
        "treatments": [event(n, 1, code="antibiotics") for n in everyone[::6]],
        "outcomes": [event(n, 9, code="sepsis") for n in everyone],
    }


def file_options(folder):
    """Write the three files, and return the options that name them."""
    options = []
    for feed, rows in events().items():
        with (folder / f"{feed}.csv").open("w", newline="") as file:
            table = csv.DictWriter(file, rows[0])
            table.writeheader()
            table.writerows(rows)
        options += [f"--{feed}", file.name]
    return options


def await_alarm(site, status):
    """Wait until `status()` shows every episode closed, and return the alarm from its topic."""

    def closed():
        (monitor,) = status()["monitors"]
        assert (monitor["episodes"]["monitored"], monitor["episodes"]["treated"]) == (50, 10)
        return monitor

    (stored,) = site.eventually(closed, "every episode to close")["alarms"]
    assert site.read("alarms", at_least=1)[0] == stored
    return stored
