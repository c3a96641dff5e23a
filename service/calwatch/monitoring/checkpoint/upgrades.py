"""Checkpoints of earlier formats. An upgrade works on plain values, so that no later change can reach it."""

import numpy as np

from calwatch.events.times import DAY, LONG_AGO, whole_seconds
from calwatch.storage import FORMAT, Arrays, Header, Upgrades, nest, part, unpack, upgraded


def open_checkpoint(data: bytes, monitor: str, up_to: int = FORMAT) -> tuple[Header, Arrays]:
    """Unpack a checkpoint and bring it up to a format. `monitor` names it in an error."""
    return upgraded(*unpack(data), _UPGRADES, f"the state of monitor {monitor}", up_to)


def _from_1(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Format 1 has the charted episodes twice: as a table, and in a nested archive while the chart runs."""
    run = header.pop("run")
    standing = run["standing"]
    rows = part("run.charted", arrays)
    pending = part("run.held", arrays)
    header |= {key: standing[key] for key in ("periods", "since", "error", "latest", "misfit", "mixed_at")}
    header |= {"started_under": run["config"], "encoding": run["coding"], "cycle": None, "former": None}
    new = nest("recent", part("recent", arrays)) | nest("held", pending if len(pending["n"]) else {})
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
    """Make the life cycle's header for a format 1 chart that has failed, or is past its alarm's period.

    Such a life cycle is only read, and never goes on.
    """
    standing = run["standing"]
    size = len(rows.get("n", ()))
    alarm = None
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
    """Format 3 has only totals of the episodes by fate. They become one day that stands for all the past."""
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


def _from_5(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Formats 3 to 5 keep the columns of moments in one array, `course`, which for episodes has none.

    They also keep first windows among the uncharted episodes, with the score in force where `recent` would
    be. Bits of `marks` say which rows those are, and how each window ended.
    """
    first_window = 16
    cut_short = 32
    had_onset = 64
    names = ("exposure", "since_opening", "since_score", "recent", "earlier")
    for table in ("recent", "held", "uncharted", "cycle.episodes"):
        course = arrays.pop(f"{table}.course", None)
        if course is not None and course.shape[1]:
            arrays |= nest(table, dict(zip(names, course.T.copy(), strict=True)))

    if "uncharted.exposure" in arrays:
        rows = part("uncharted", arrays)
        levels = rows.pop("levels")
        is_window = rows["marks"] & first_window > 0
        arrays |= nest("uncharted", {name: column[~is_window] for name, column in rows.items()})
        windows = {name: column[is_window] for name, column in rows.items()}
        unchanged = ("n", "time", "risk", "is_label", "numbers", "texts", "patient", "marks")
        columns = {name: windows[name] for name in unchanged} | {
            "levels": levels,
            "outcome": windows["marks"] & had_onset > 0,
            "followed": windows["since_opening"],
            "last_risk": windows["recent"],
            "cut_short": windows["marks"] & cut_short > 0,
        }
        arrays |= nest("first_windows", columns)
        arrays["first_windows.marks"] = np.zeros_like(windows["marks"])

    for table in ("recent", "held", "uncharted"):
        if f"{table}.exposure" in arrays:
            arrays[f"{table}.marks"] = np.zeros_like(arrays[f"{table}.marks"])
    return header, arrays


def _from_6(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Format 6 does not say when the last restart was. If there was one, the baseline's start stands in."""
    began: int | None = LONG_AGO
    if any(period["ended"] != "quiet" for period in header["periods"]):
        times = [*arrays.get("cycle.episodes.time", [])[:1], *arrays.get("held.time", [])[:1]]
        began = whole_seconds(int(times[0])) if times else None
    return header | {"began": began, "sizes_at_restarts": {}}, arrays


def _from_7(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Format 7 did not count the predictions of the other kind. Ten keep the warning that any one gave.

    Only a restart could close its alarms, so none was superseded or dismissed. Every change raised one.
    """
    mixed = 0 if header["mixed_at"] is None else 10
    return header | {"mixed": mixed, "alarm_ends": {}, "held_change": None}, arrays


def _from_8(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Format 8 knew of no holes in the feeds, and so had dismissed no alarm for one."""
    return header | {"holes": [], "explained": {}}, arrays


_UPGRADES: Upgrades = {1: _from_1, 2: _from_2, 3: _from_3, 5: _from_5, 6: _from_6, 7: _from_7, 8: _from_8}
