"""A hospital of five units, as files. From one day on, the model gets no lactate from unit C.

It takes a blank for a low value, and so under-scores that unit, whose patients are the sickest.
Nothing of calwatch is used to make it.
"""

from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.csv
import yaml
from scipy.special import expit

START = date(2024, 1, 1)
CHANGE_DAY = 200
CHANGE = START + timedelta(days=CHANGE_DAY)
DAYS = 300
_A_DAY = 60
_SECONDS_IN_A_DAY = 86_400


def settings(**keys):
    monitor = {
        "name": "sepsis",
        "model": "sepsis",
        "treatment": {"codes": ["antibiotics"], "window": "6h"},
        "outcome": {"codes": ["sepsis"], "window": "48h"},
        "grace": "1h",
        "groups": ["unit"],
        "features": ["lactate", "heart_rate", "age"],
        **keys,
    }
    return {"monitors": [{key: value for key, value in monitor.items() if value is not None}]}


def tables(change="blank", *, unit="C", seed=0):
    """Return each feed's table.

    The `change` is `blank`, or else doubled odds: `everywhere`, under a new `version`, or with None nowhere.
    """
    rng = np.random.default_rng(seed)
    count = DAYS * _A_DAY
    seconds = np.sort(rng.integers(0, DAYS * _SECONDS_IN_A_DAY, count))
    time = np.datetime64(START, "s") + seconds
    is_after = seconds >= CHANGE_DAY * _SECONDS_IN_A_DAY
    units = rng.choice(["A", "B", unit, "D", "E"], count)
    lactate = rng.lognormal(np.where(units == unit, 1.1, 0.5), 0.4).round(1)
    heart_rate = rng.normal(88, 15, count).round()
    is_blank = (rng.random(count) < 0.02) | ((change == "blank") & is_after & (units == unit))

    others = -4 + 0.03 * (heart_rate - 88)
    risk = expit(others + 0.9 * np.where(is_blank, 0, lactate))
    doubled = np.log(2) * (is_after & (change in ("everywhere", "version")))
    has_sepsis = rng.random(count) < expit(others + 0.9 * lactate + doubled)
    is_treated = rng.random(count) < 0.05 + 0.2 * risk

    patient = np.char.add("p", np.arange(count).astype(str))
    predictions = {
        "patient_id": patient,
        "time": time,
        "model": np.full(count, "sepsis"),
        "model_version": np.where(is_after & (change == "version"), "2.0", "1.0"),
        "risk": risk.round(4),
        "unit": units,
        "lactate": pa.array(lactate, mask=is_blank),
        "heart_rate": heart_rate,
        "age": rng.integers(18, 90, count),
    }

    def events(is_its, code, first_hour, last_hour):
        delay = rng.integers(first_hour * 3600, last_hour * 3600, count)
        columns = {"patient_id": patient, "time": time + delay, "code": np.full(count, code)}
        return pa.table(columns).filter(is_its)

    return {
        "predictions": pa.table(predictions),
        "treatments": events(is_treated, "antibiotics", 0, 5),
        "outcomes": events(has_sepsis, "sepsis", 6, 47),
    }


def write(folder, feeds, **keys):
    """Write the configuration and the feeds, and return the options that name them."""
    (folder / "calwatch.yaml").write_text(yaml.safe_dump(settings(**keys)))
    options = ["--config", folder / "calwatch.yaml"]
    for feed, table in feeds.items():
        pyarrow.csv.write_csv(table, folder / f"{feed}.csv")
        options += [f"--{feed}", folder / f"{feed}.csv"]
    return options
