"""The written rules of continuous follow-up, walked through hour by hour for one subject at a time."""

from collections import Counter
from datetime import datetime, timedelta

from tests.ward import START

_HOUR = timedelta(hours=1)


def follow(monitor, events, through):
    """Each hour at risk as (patient, its end, the risk in force), and each episode that has stopped as
    (patient, when, fate, outcome). Every event is on the hour.
    """
    rows = []
    for feed, record in events:
        row = {**record, "feed": feed, "hour": (datetime.fromisoformat(record["time"]) - START) // _HOUR}
        if row not in rows:
            rows.append(row)

    def encounter(row):
        return row.get("encounter_id") if monitor.join_on == "encounter" else None

    at_risk, stopped = Counter(), Counter()
    for patient, visit in {
        (row["patient_id"], encounter(row)) for row in rows if row["feed"] == "predictions"
    }:
        own = [row for row in rows if row["patient_id"] == patient]
        scores = [row for row in own if row["feed"] == "predictions" and encounter(row) == visit]
        happened = [
            row
            for row in own
            if row.get("given") or row.get("occurred")
            if encounter(row) == visit or None in (visit, encounter(row))
        ]
        for kind, *entry in _walk(monitor, scores, happened, through):
            (at_risk if kind == "at risk" else stopped)[(patient, *entry)] += 1
    return at_risk, stopped


def _walk(monitor, scores, happened, through):
    treatment, outcome = monitor.treatment, monitor.outcome
    end, opened, is_followed, in_force = -1, None, False, None

    def codes(listed, start, until):
        return [row["code"] for row in happened if row["code"] in listed and start <= row["hour"] <= until]

    for hour in range(through + 1):
        new = min((row for row in scores if row["hour"] == hour), key=lambda row: row["risk"], default=None)
        if new and hour > end:
            opened, is_followed, in_force = hour, True, new
        if new:
            end = hour + outcome.window // _HOUR
        if not is_followed:
            continue
        is_complete = not monitor.covariates or in_force.get("covariates")
        begins = opened + outcome.starts // _HOUR
        if hour > begins and is_complete:
            yield "at risk", hour, in_force["risk"]

        doses = codes(treatment.codes, opened - treatment.lookback // _HOUR, hour)
        onset = codes(outcome.codes, hour, hour)
        is_marked, fate = new and new.get("used_for_training"), None
        if is_marked and hour == opened:
            fate = "training"
        elif codes(outcome.codes, opened - outcome.lookback // _HOUR, min(hour, begins - 1)):
            fate = "early_outcome"
        elif len(set(doses) if treatment.distinct else doses) >= treatment.min_count:
            fate = "treated"
        elif onset or codes(outcome.until, hour, hour) or hour == end:
            fate = "monitored" if is_complete else "incomplete"
        elif is_marked:
            fate = "training"
        if fate:
            is_followed = False
            yield "stopped", hour, fate, bool(onset) and fate == "monitored"
        in_force = new or in_force
