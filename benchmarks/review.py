"""A review of a million episodes, from packed blocks, against `csv.reader` over as many rows."""

import csv
import tempfile
import time
from collections import deque
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from calwatch.config import MonitorConfig
from calwatch.episodes.rules import Rules
from calwatch.events.coded import Coded
from calwatch.events.times import DAY, SECOND, format_time, to_micros
from calwatch.monitoring.closing import closed_results
from calwatch.results import KeptResults, Results, blocks
from calwatch.review import review_monitor
from calwatch.simulation.stays import RescoredWard
from calwatch.stream.store.results.sealed import ROWS_PER_BLOCK

EPISODES = 1_000_000
# This many stays go through the join, and the episodes are drawn from their rows.
STAYS = 20_000
START = to_micros(datetime(2023, 1, 1), UTC)
DAYS = 1096
GROUPS = {
    "race": {"White": 0.6, "Black": 0.18, "Hispanic": 0.12, "Asian": 0.07, None: 0.03},
    "sex": {"F": 0.5, "M": 0.5},
    "unit": {"ED": 0.4, "Medicine": 0.3, "Surgery": 0.2, "ICU": 0.1},
}
TREATMENTS = {
    "`fixed`": {"codes": ["antibiotics"], "window": "48h"},
    "`continuous`": {"codes": ["antibiotics"]},
    "no treatment": {"codes": [], "window": "0h"},
}


def monitor(treatment):
    outcome = {"codes": ["sepsis"], "window": "48h", "until": ["discharge"]}
    settings = {"name": "sepsis", "model": "sepsis", "grace": "1h", "threshold": 0.14, "groups": list(GROUPS)}
    return MonitorConfig.model_validate(settings | {"treatment": treatment, "outcome": outcome})


def results(config):
    """Three years of a ward, with two versions and three columns of groups."""
    rng = np.random.default_rng(0)
    rules = Rules.of(config)
    # Fixed follow-up cannot correct for treatment that follows later scores, so its ward has none.
    every = 48 if config.treatment.window else 1
    stays = RescoredWard(trust=0.03, going_home=0.02, every=every).admit(rng, STAYS)
    rows = closed_results(stays.facts(np.full(STAYS, START), rules), rules, START + 30 * DAY).rows
    opened = START + np.sort(rng.integers(0, DAYS * DAY // SECOND, EPISODES)) * SECOND
    covariates = {
        name: Coded.listed(list(shares), rng.choice(len(shares), EPISODES, p=list(shares.values())))
        for name, shares in GROUPS.items()
    }
    version = Coded.listed(["1.0", "2.0"], (opened > START + 500 * DAY).astype(int))
    drawn = rows[rng.integers(0, len(rows), EPISODES)]
    return replace(drawn, opened=opened, version=version, covariates=covariates)


def write_scores(rows, path):
    """Write the first score of each episode, as the predictions file would have it."""
    columns = [rows.version.tolist(), *(rows.covariates[name].tolist() for name in GROUPS)]
    scores = zip(rows.opened.tolist(), rows.first_risk.round(4).tolist(), *columns, strict=True)
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(
            (number, format_time(opened), "sepsis", *cells) for number, (opened, *cells) in enumerate(scores)
        )


def read(path):
    with path.open(newline="") as file:
        deque(csv.reader(file), 0)


def packed(rows):
    return [
        blocks.pack(rows[start : start + ROWS_PER_BLOCK]) for start in range(0, len(rows), ROWS_PER_BLOCK)
    ]


def review(stored, config):
    rows = Results.concat([blocks.unpack(block) for block in stored])
    found = review_monitor(
        KeptResults(rows, START + DAYS * DAY), config, ZoneInfo("America/New_York"), 10, "quarter"
    )
    assert sum(found.rows[0].episodes.values()) == EPISODES
    assert not found.rows[0].withheld


def cpu_seconds(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def run():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "predictions.csv"
        for words, treatment in TREATMENTS.items():
            config = monitor(treatment)
            rows = results(config)
            if not path.exists():
                write_scores(rows, path)
            stored = packed(rows)
            del rows
            # The quickest of three for each. They take turns, so that a busy spell slows them alike.
            turns = [(cpu_seconds(read, path), cpu_seconds(review, stored, config)) for _ in range(3)]
            reader, reviewing = map(min, zip(*turns, strict=True))
            yield f"A review of a million episodes under {words}, seconds", reviewing, ""
            yield "The same against `csv.reader` over a million rows", reviewing / reader, "at most 2"
