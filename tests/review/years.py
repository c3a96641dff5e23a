"""Three simulated years of a hospital, with the untidiness that a review must get right.

It is written in plain Python and uses nothing of calwatch. One model rescores every stay, and two monitors
watch it, one under each kind of follow-up. The hospital has:

- a timezone with summer time, in which many admissions fall in another month than they do in UTC;
- two versions of the model, which overlap for a month, and some scores with no version;
- groups that are spelled in any case and are sometimes missing, a tiny one, and a unit that opens in 2024;
- patients who move to intensive care, who come back, and who stay for longer than one outcome window;
- treatments before admission, before the onset, at the same minute as the onset, and after it;
- stays that are set aside for training, that begin with the outcome, and that have no discharge;
- stays that are still going on when the events end.
"""

import csv
import math
import random
from datetime import UTC, datetime, timedelta

ZONE = "America/Los_Angeles"
START = datetime(2023, 1, 1, 8, tzinfo=UTC)
END = datetime(2026, 1, 1, 8, tzinfo=UTC)
"""The events are complete up to this time, which is midnight in the hospital."""
THRESHOLD = 0.2
GROUPS = ("race", "unit")

_NEW_VERSION = datetime(2024, 5, 10, tzinfo=UTC)
_NEW_UNIT = datetime(2024, 8, 20, tzinfo=UTC)
_RACES = {"White": 50, "Black": 22, "Asian": 12, "Hispanic": 12, None: 4}
_TINY_RACE = "Samoan"
_TINY_RACE_STAYS = 4
# The chance that an alert is acted on before the next score.
_TRUST = {"ICU": 0.3, "Medical": 0.12, "Surgical": 0.05, "Step-down": 0.2, None: 0.1}
_MINUTE = timedelta(minutes=1)
_HOUR = timedelta(hours=1)


def monitors():
    """Return the two monitors, `fixed` and `continuous`. Their charts are coarse, and so cost little."""
    shared = {
        "model": "sepsis",
        "outcome": {"codes": ["sepsis"], "window": "48h", "lookback": "12h", "until": ["discharge"]},
        "grace": "12h",
        "threshold": THRESHOLD,
        "groups": list(GROUPS),
    }
    treatment = {"codes": ["antibiotics"], "lookback": "6h"}
    return [
        {
            "name": "fixed",
            **shared,
            "treatment": {**treatment, "window": "12h"},
            "chart": {"baseline": 300, "horizon": 1200, "batch": 150, "sequences": 200},
        },
        {
            "name": "continuous",
            **shared,
            "treatment": treatment,
            "chart": {"baseline": "120d", "horizon": "300d", "batch": "10d", "sequences": 300},
        },
    ]


def settings():
    """Return the keys of the hospital's configuration."""
    return {"timezone": ZONE, "monitors": monitors()}


def events(stays=5000, seed=0, *, treats=True):
    """Return (feed, record) pairs in time order, about eight for each stay.

    Without `treats`, nobody is treated or set aside for training, so that no outcome is hidden.
    """
    rng = random.Random(seed)
    minutes = (END - START) // _MINUTE
    admissions = sorted(START + rng.randrange(minutes) * _MINUTE for _ in range(stays))
    tiny = set(rng.sample(range(stays), _TINY_RACE_STAYS))
    gone_home = []
    timed = []
    for number, admitted in enumerate(admissions):
        patient = f"p{number}"
        race = rng.choices(list(_RACES), list(_RACES.values()))[0]
        # A patient who comes back is one of the last few to leave, so some do so within the outcome window.
        can_return = [entry for entry in gone_home[-40:] if entry[0] < admitted]
        if number in tiny:
            race = _TINY_RACE
        elif can_return and rng.random() < 0.15:
            entry = rng.choice(can_return)
            gone_home.remove(entry)
            _, patient, race = entry
        stay = list(_stay(rng, admitted, race, treats))
        timed += [(time, feed, {"patient_id": patient, **fields}) for time, feed, fields in stay]
        if number not in tiny:
            gone_home.append((max(time for time, _, _ in stay), patient, race))
    timed.sort(key=lambda event: event[0])
    return [(feed, {"time": time.isoformat(), **record}) for time, feed, record in timed if time < END]


def _stay(rng, admitted, race, treats):
    """Yield the time, feed and fields of each event of one stay."""
    units = ["ICU", "Medical", "Medical", "Surgical", "Surgical", "Medical", None]
    unit = rng.choice(units + ["Step-down"] * 2 * (admitted >= _NEW_UNIT))
    is_for_training = treats and rng.random() < 0.02
    leaves = admitted + round(rng.lognormvariate(7.6, 0.6)) * _MINUTE
    dose = "treatments", {"code": "antibiotics"}
    sepsis = "outcomes", {"code": "sepsis"}

    is_treated = treats and rng.random() < 0.02
    if is_treated:
        yield admitted - rng.randrange(10 * 60) * _MINUTE, *dose
    is_ill = rng.random() < 0.02
    if is_ill:
        yield admitted - rng.randrange(20 * 60) * _MINUTE, *sepsis

    severity = rng.gauss(0, 1)
    now = admitted
    while now < leaves:
        # Two decimals make ties, and scores that equal the threshold.
        risk = min(max(round(1 / (1 + math.exp(2 - severity)), 2), 0.01), 0.99)
        yield now, "predictions", _score(rng, now, risk, race, unit, is_for_training)
        gap = min(rng.randrange(4 * 60, 10 * 60), (leaves - now) // _MINUTE)
        if treats and not is_treated and rng.random() < 0.01 + _TRUST[unit] * (risk >= THRESHOLD):
            is_treated = True
            yield now + rng.randrange(gap) * _MINUTE, *dose
        hazard = -math.log(1 - risk) * gap / (40 * 60) * (0.4 if is_treated else 1)
        if not is_ill and rng.random() < hazard:
            is_ill = True
            onset = now + rng.randrange(gap) * _MINUTE
            yield onset, *sepsis
            if treats and rng.random() < 0.8:
                yield onset + rng.choice([0, *range(5, 100, 5)]) * _MINUTE, *dose
        if severity > 1.5 and rng.random() < 0.3:
            unit = "ICU"
        severity = 0.93 * severity + rng.gauss(0, 0.37)
        now += gap * _MINUTE
    if rng.random() < 0.9:
        yield leaves, "outcomes", {"code": "discharge"}


def _score(rng, time, risk, race, unit, is_for_training):
    """Return the fields of one prediction."""
    spell = rng.choice([str, str, str, str.upper, str.lower])
    covariates = {name: spell(value) for name, value in (("race", race), ("unit", unit)) if value}
    fields = {"model": "sepsis", "risk": risk, "covariates": covariates}
    if rng.random() < 0.98:
        is_new = time - rng.randrange(30 * 24) * _HOUR >= _NEW_VERSION
        fields["model_version"] = "2.0" if is_new else "1.4"
    if is_for_training:
        fields["used_for_training"] = True
    return fields


def write_files(folder, timed_events):
    """Write a CSV file for each feed, and return the options that give them to a command."""
    scored = ["model", "model_version", "risk", "used_for_training", *GROUPS]
    options = []
    for feed, columns in (("predictions", scored), ("treatments", ["code"]), ("outcomes", ["code"])):
        path = folder / f"{feed}.csv"
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, ["patient_id", "time", *columns], extrasaction="ignore")
            writer.writeheader()
            writer.writerows(
                record | record.get("covariates", {}) for its_feed, record in timed_events if its_feed == feed
            )
        options += [f"--{feed}", path]
    return [*options, "--as-of", END.isoformat()]
