"""How the charts' cost compares with drawing their random numbers, and how it grows with the period."""

import time
from collections.abc import Callable

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from calwatch import ChartSettings, Monitor
from calwatch.simulation.ward import Ward, draw_outcomes
from calwatch.storage import unpack

BASELINE, HORIZON, BATCH, SEQUENCES = 1_000, 3_000, 10, 15_000
REPEATS = 3


def draw_uniforms() -> None:
    rng = np.random.default_rng(0)
    out = np.empty((BATCH, SEQUENCES), np.float32)
    for _ in range((BASELINE + HORIZON) // BATCH):
        rng.random(dtype=np.float32, out=out)


def chart(method: str, times: int = 1) -> Monitor:
    """Chart a calibrated model up to the period's last batch, after which its state would be dropped."""
    baseline, horizon = BASELINE * times, HORIZON * times
    settings = ChartSettings(
        method=method, baseline=baseline, horizon=horizon, batch=BATCH, sequences=SEQUENCES
    )
    rng = np.random.default_rng(0)
    log_odds = Ward(-1, 1.5).predict(rng, baseline + horizon - 1)
    monitor = Monitor(settings)
    monitor.update(expit(log_odds), draw_outcomes(rng, log_odds))
    return monitor


def bootstrap_bytes(monitor: Monitor) -> int:
    """The saved state apart from the episodes themselves."""
    _, arrays = unpack(monitor.to_bytes())
    return sum(array.nbytes for name, array in arrays.items() if not name.startswith("episodes."))


def fastest(jobs: dict[str, Callable[[], object]]) -> tuple[dict[str, float], dict[str, object]]:
    """Each job's least CPU time, and its result. Jobs take turns, so that a busy spell slows them alike."""
    seconds, results = dict.fromkeys(jobs, np.inf), {}
    for _ in range(REPEATS):
        for name, job in jobs.items():
            start = time.process_time()
            results[name] = job()
            seconds[name] = min(seconds[name], time.process_time() - start)
    return seconds, results


def run() -> list[tuple[str, float, str]]:
    """Rows of (work, measured ratio, target)."""
    with threadpool_limits(1):
        seconds, monitors = fastest(
            {
                "uniforms": draw_uniforms,
                "score": lambda: chart("score"),
                "combined": lambda: chart("combined"),
                "long score": lambda: chart("score", 10),
                "long combined": lambda: chart("combined", 10),
            }
        )
    rows = [
        ("`score` chart against drawing its uniforms", seconds["score"] / seconds["uniforms"], "at most 2"),
        ("`combined` chart against the same", seconds["combined"] / seconds["uniforms"], "at most 5"),
    ]
    for method in ("score", "combined"):
        work = f"`{method}` at ten times the episodes"
        growth = bootstrap_bytes(monitors[f"long {method}"]) / bootstrap_bytes(monitors[method])
        rows.append((f"{work}: time", seconds[f"long {method}"] / seconds[method], "at most 12"))
        rows.append((f"{work}: bootstrap state", growth, "at most 1"))
    return rows


if __name__ == "__main__":
    for work, ratio, target in run():
        print(f"{work:55} {ratio:6.2f}   {target}")
