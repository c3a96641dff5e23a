"""Wards as facts, with times in hours, and what the census makes of them."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from calwatch.episodes.facts import Facts, code_number, mix
from calwatch.episodes.versions import standing
from calwatch.feeds.patients.census import Census
from tests.ward import HOUR, configured, micros_at

CONFIG = configured()
CODES = {"predictions": "sepsis", "treatments": "antibiotics", "outcomes": "sepsis"}
ODD_ONE = 10**9
"""The number of the id that a test is about."""


def facts(feed, patient, hours, log_odds=0.0):
    hours = np.asarray(hours, float)
    patient = mix(np.broadcast_to(patient, hours.shape) + 1)
    code = np.full(len(hours), code_number(feed, CODES[feed]), np.uint64)
    bare = Facts.bare(patient, micros_at(0) + (hours * HOUR).astype(np.int64), code)
    return replace(bare, value=expit(log_odds) + np.zeros(len(hours)))


def ward(rng, days, daily=200, scores=1, outcomes_under_one=0.0, patients_under_one=0.0, since=0):
    """Each patient has so many hourly `scores`. From the day `since`, some shares go under `ODD_ONE`."""
    admitted = np.sort(rng.uniform(0, 24 * days, rng.poisson(daily * days)))
    count = len(admitted)
    is_under_one = (rng.random(count) < patients_under_one) & (admitted >= 24 * since)
    patient = np.where(is_under_one, ODD_ONE, np.arange(count))
    log_odds = rng.normal(-2.6, 1.1, count)
    course = log_odds[:, None] + rng.normal(0, 0.1, (count, scores)).cumsum(axis=1)
    scored = admitted[:, None] + np.arange(scores)
    treated = np.flatnonzero(rng.random(count) < 0.2)
    ill = np.flatnonzero(rng.random(count) < expit(log_odds))
    onset = admitted[ill] + rng.uniform(0, 48, len(ill))
    is_lost = (rng.random(len(ill)) < outcomes_under_one) & (onset >= 24 * since)
    return Facts.concat(
        [
            facts("predictions", patient.repeat(scores), scored.ravel(), course.ravel()),
            facts("treatments", patient[treated], admitted[treated] + rng.uniform(0, 6, len(treated))),
            facts("outcomes", np.where(is_lost, ODD_ONE, patient[ill]), onset),
        ]
    )


def census_of(days, *parts, shares=1):
    whole = Facts.concat(parts)
    whole = whole[standing(whole) & (whole.time <= micros_at(24 * days))]
    census = Census(CONFIG)
    for share in range(shares):
        census.add(whole[whole.patient % np.uint64(shares) == share])
    return census.result(lambda patient: whole[whole.patient == patient], micros_at(24 * days))


def first_counted(result):
    """Return the day on which the first event counts as a placeholder's, or None."""
    hours = [
        tally.hours[0] for series, tally in result.counts.tallies.items() if series.kind == "placeholder"
    ]
    return (min(hours) + 1 - micros_at(0) // HOUR) / 24 if hours else None
