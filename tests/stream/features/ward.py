"""A ward of three units whose model logs its inputs, and the service's history of them as plain values."""

from itertools import groupby

import numpy as np
from scipy.special import expit

from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.times import DAY
from calwatch.monitoring.replay import score_history_of
from tests.ward import at, discharged, followed, micros_at, monitor, outcome, predicted, recording_of

UNITS = ("A", "B", "C")
INPUTS = ["lactate", "pulse", "admitted_from"]
FIRST_DAY = micros_at(0) // DAY


def watching(kind=monitor, **settings):
    chart = {"batch": "2d", "sequences": 200} if kind is followed else {"batch": "2d"}
    return kind(**{"groups": ["unit"], "features": INPUTS, "chart": chart, **settings})


def admissions(days, blank_from=None, *, each_day=12, seed=0):
    """Events in time order. Each unit admits so many patients a day, and scores them up to three times.

    Unit C has the sickest. From the day `blank_from` it has no lactate, and the model takes it for a low one.
    """
    rng = np.random.default_rng(seed)
    events = []
    for number, hour in enumerate(np.sort(rng.uniform(0, 24 * days, days * each_day * len(UNITS))).tolist()):
        patient = f"patient {number}"
        unit = UNITS[number % len(UNITS)]
        illness, strain = rng.normal(size=2).tolist()
        is_blank = unit == "C" and blank_from is not None and hour >= 24 * blank_from
        risk = float(expit((0.5 if unit == "C" else -2) + 0.7 * illness + 0.3 * strain))
        scored = float(expit(-3.5 + 0.3 * strain)) if is_blank else risk
        inputs = {
            "unit": unit,
            "lactate": None if is_blank else round(1.6 * 1.5**illness, 1),
            "admitted_from": str(rng.choice(["Home", "Emergency", "Theatre"])),
        }
        for later in range(rng.integers(1, 4)):
            logged = inputs | {"pulse": round(88 + 13 * strain) + later}
            events.append(
                predicted(hour + later / 10, scored, patient, covariates=logged, event_id=f"{number}/{later}")
            )
        # The hazard is even over the 48 hours that a score speaks for.
        onset = rng.exponential(-48 / np.log1p(-risk))
        events.append(outcome(hour + onset, patient) if onset < 48 else discharged(hour + 48.1, patient))
    return sorted(events, key=lambda event: event[1]["time"])


def between(events, first_day, end_day):
    return [event for event in events if at(24 * first_day) <= event[1]["time"] < at(24 * end_day)]


def live_through(worker, events, first_day, end_day, stride=None):
    """Send the events of some days, `stride` days at a time, each with heartbeats at its end."""
    stride = stride or end_day - first_day
    for _, days in groupby(range(first_day, end_day), lambda day: (day - first_day) // stride):
        days = list(days)
        worker.send(*between(events, days[0], days[-1] + 1))
        worker.beat(24 * (days[-1] + 1))


def shifts(worker, place=0):
    """The messages of a monitor's warnings about its features."""
    warnings = worker.status()["monitors"][place]["warnings"]
    return [warning["message"] for warning in warnings if warning["kind"] == "features_shifted"]


def as_sums(history, days):
    """Every sum of a feature history that is not 0, by its day, its group, its feature and its place."""
    sums = {}
    for day, block in enumerate(history.blocks(range(FIRST_DAY, FIRST_DAY + days))):
        for row, place in enumerate(block.labels):
            sums[day, place] = block.totals[row].tolist()
            arrays = (block.moments[row], block.counts[row], block.cell_sums()[row])
            sums |= {
                (day, place, key): each
                for key, each in zip(block.keys, np.hstack(arrays).tolist(), strict=True)
            }
    return {key: each for key, each in sums.items() if any(each)}


def stored_sums(worker, days, place=0):
    return as_sums(worker.reader.running(worker.config.monitors[place])[1].features, days)


def replayed_sums(config, events, days, place=0):
    facts = in_force(recording_of(config, events)[0])
    return as_sums(score_history_of(facts, Rules.under(config, config.monitors[place]), []).features, days)
