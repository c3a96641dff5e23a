"""Simulated trials of a model's alerts, as tables of results."""

from dataclasses import replace
from datetime import UTC

import numpy as np

from calwatch.episodes.fates import Fate
from calwatch.events.times import DAY, SECOND
from calwatch.results import KeptResults, Results
from calwatch.results.arms import Arm
from calwatch.review.periods import start_of
from calwatch.review.population import Population
from calwatch.review.proof.hold_out.comparing import review_hold_out
from tests.review.tables import START, THRESHOLD, monitor, openings, risks, windows


def arms(is_hidden):
    return np.where(is_hidden, Arm.hidden, Arm.shown).astype(np.uint8)


def trial(rng, count, share=0.1, trust=0.8, prevented=0.0, days=366, season=1.0, hide=None) -> Results:
    """Make rows of fixed follow-up. Shown flags are treated at the rate `trust`, and 5% of all others.

    Treatment prevents the share `prevented` of the cases. `season` multiplies each patient's true risk, and
    `hide(risk)` gives each one's chance of being hidden, in place of `share`.
    """
    risk = risks(rng, count)
    is_hidden = rng.random(count) < (hide(risk) if hide else share)
    treated = rng.random(count) < np.where((risk >= THRESHOLD) & ~is_hidden, trust, 0.05)
    onset = rng.random(count) < risk * season * (1 - prevented * treated)
    seconds = {"to_onset": np.where(onset, 7200, np.nan), "to_end": np.where(onset, 7200, 48 * 3600)}
    return windows(risk, onset, treated, days, had_onset=onset, arm=arms(is_hidden), **seconds)


def long_stays(rng, count, share=0.5, days=60, slower=1.0, prevented=0.0) -> Results:
    """Make whole stays of about five days. In the shown arm, everything takes `slower` times as long."""
    risk = risks(rng, count)
    is_hidden = rng.random(count) < share
    treated = rng.random(count) < np.where(is_hidden, 0.05, 0.5)
    onset = rng.random(count) < risk * (1 - prevented * ~is_hidden)
    length = np.ceil(rng.lognormal(1.3, 0.7, count) * np.where(is_hidden, 1, slower) * DAY / SECOND)
    return Results.of(
        openings(count, days),
        np.where(treated, Fate.treated, Fate.monitored),
        risk,
        threshold=THRESHOLD,
        arm=arms(is_hidden),
        had_onset=onset,
        to_onset=np.where(onset, length, np.nan),
        to_end=length,
        to_treatment=np.where(treated, 0, np.nan),
    )


def cut_off(rows: Results, day: float, resumes: float | None = None) -> Results:
    """Return stays as they are known on a day or, if it `resumes`, after a gap in a feed from that day."""
    cut = START + int(day * DAY)
    so_far = ((cut - rows.opened) // SECOND).clip(0)
    is_cut = (rows.to_end > so_far) & (resumes is None or rows.opened <= START + resumes * DAY)
    keeps_fate = ~is_cut | ((rows.fate == Fate.treated) & (so_far > 0))
    rows = replace(
        rows,
        fate=np.where(keeps_fate, rows.fate, Fate.uncovered if resumes else Fate.open).astype(np.uint8),
        is_final=rows.is_final & (~is_cut | bool(resumes)),
        had_onset=rows.had_onset & ~is_cut,
        to_onset=np.where(is_cut, np.nan, rows.to_onset),
        to_end=np.where(is_cut, so_far, rows.to_end),
    )
    return rows if resumes else rows[rows.opened <= cut]


def compared(rows, share=0.1, since=None, **settings):
    """Return the review's comparison of the arms, without its other figures."""
    kept = rows if isinstance(rows, KeptResults) else KeptResults(rows)
    is_wanted = kept.rows.opened >= (start_of(since, UTC) if since else 0)
    population = Population(kept, monitor(hold_out={"share": share}, **settings), UTC)
    return review_hold_out(population, is_wanted, UTC, 10)
