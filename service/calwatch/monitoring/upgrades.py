"""Checkpoints of earlier formats. An upgrade works on plain values, so that no later change can reach it."""

import numpy as np

from calwatch.events.times import DAY
from calwatch.storage import Arrays, Header, Upgrades, nest, part, unpack, upgraded


def open_checkpoint(data: bytes, monitor: str) -> tuple[Header, Arrays]:
    return upgraded(*unpack(data), _UPGRADES, f"the state of monitor {monitor}")


def _from_1(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Format 1 has the charted episodes twice: as a table, and in a nested archive while the chart runs."""
    run = header.pop("run")
    standing, rows, held = run["standing"], part("run.charted", arrays), part("run.held", arrays)
    header |= {key: standing[key] for key in ("periods", "since", "error", "latest", "misfit", "mixed_at")}
    header |= {"started_under": run["config"], "encoding": run["coding"], "cycle": None, "former": None}
    new = nest("recent", part("recent", arrays)) | nest("held", held if len(held["n"]) else {})
    if "run.monitor" in arrays:
        header["cycle"], nested = unpack(arrays["run.monitor"].tobytes())
        new |= nest("cycle.chart", part("chart", nested))
    elif run["coding"]:
        header["cycle"] = _stopped_cycle(run, rows, header["alarms"])
    if rows:
        names = {"risk": "risk", "outcome": "outcome", "covariates": "columns", "subgroups": "members"}
        new |= nest("cycle.episodes", {name: rows[old] for name, old in names.items()})
        new |= {"cycle.episodes.time": rows["time"], "strays": rows["strays"][-500:]}
    return header, new


def _stopped_cycle(run: Header, rows: Arrays, alarms: list[Header]) -> Header:
    """Of a chart that has failed or is past its alarm's period. It is read, and never goes on."""
    standing, size, alarm = run["standing"], len(rows.get("n", ())), None
    if standing["change"] is not None:
        alarm = {key: alarms[-1][key] for key in ("chart", "statistic", "limit")} | {
            "n": int(rows["n"].searchsorted(alarms[-1]["n"])) + 1,
            "period": 1,
            "subgroup": standing["subgroup"],
            "change_n": standing["change"] + 1,
        }
    return {
        "settings": run["config"]["chart"],
        "n": size,
        "period": 1,
        "before": 0,
        "baseline": standing["baseline"],
        "due": size,
        "obstacle": standing["waiting"],
        "alarm": alarm,
    }


def _from_2(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Format 2 does not say whose each episode was, so each counts as another patient's."""
    for table in ("recent", "held", "cycle.episodes"):
        if f"{table}.risk" in arrays:
            rows = len(arrays[f"{table}.risk"])
            arrays |= nest(table, {"patient": np.zeros(rows, np.uint64), "course": np.empty((rows, 0), "f4")})
            if table != "cycle.episodes":
                arrays[f"{table}.marks"] = np.zeros(rows, np.uint8)
    return header | {"at_risk": 0, "marks": ""}, arrays


def _from_3(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Format 3 has only totals of the episodes that were not charted. They stand for the model's habit."""
    names = (
        "open",
        "training",
        "early_outcome",
        "treated",
        "no_outcome",
        "incomplete",
        "monitored",
        "censored",
    )
    counts = np.array([[header["fates"].get(name, 0) for name in names]])
    if counts.any():
        arrays |= nest(
            "daily", {"days": np.array([header["newest"] // DAY]), "counts": np.pad(counts, ((0, 0), (0, 1)))}
        )
    return header | {"uncharted_forgotten": header["newest"], "alarm_stands": False}, arrays


_UPGRADES: Upgrades = {1: _from_1, 2: _from_2, 3: _from_3}
