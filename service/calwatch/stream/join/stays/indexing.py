"""Begins to keep whose each stay is, when the first event comes that names only its stay.

Until then nothing is kept, so a site whose records all have a patient id pays nothing. The claims of the
facts that are held by then are gathered in steps of their own, while the inbox waits.
"""

from collections.abc import Sequence

import numpy as np

from calwatch.episodes.facts import Facts, distinct
from calwatch.episodes.subjects.moved_visits import MOVED
from calwatch.episodes.subjects.stays import Claims
from calwatch.events.times import LONG_AGO
from calwatch.stream.store.packing import from_fields
from calwatch.stream.store.patients import loading
from calwatch.stream.store.patients.loading import FACTS_PER_STEP, PATIENTS_PER_STEP, LoadedPatients
from calwatch.stream.store.patients.stays import read_claims, write_claims
from calwatch.stream.store.step import Step


def note_need(step: Step, arriving: Sequence[Facts]) -> None:
    """Note the time of the latest of these facts that names only its stay, if any does.

    An old one counts at the predictions' clock, or the claims could expire before it has been admitted.
    """
    stays = step.state.stays
    for facts in arriving:
        if facts.by_stay.any():
            earliest = max(step.state.clocks["predictions"].time, stays.needed_at or LONG_AGO)
            stays.needed_at = int(facts.time[facts.by_stay].max(initial=earliest))


def index_held_stays(step: Step, shadow_codes: Sequence[int]) -> bool:
    """Queue the claims of some more held patients. Returns False if none is needed, or all are there."""
    stays = step.state.stays
    if stays.needed_at is None or stays.is_indexed:
        return False
    # Every held patient has an expiry. Those change between steps, so the pseudonyms give the order.
    patients = distinct(from_fields(step.redis.zrangebyscore(step.keys.expiry, "-inf", "+inf"))[0])
    patients = patients[patients > np.uint64(stays.indexed_through)]
    taken = patients[:PATIENTS_PER_STEP]
    sizes = LoadedPatients.heads(step.redis, step.keys, taken).sizes()
    taken = taken[: sizes.cumsum().searchsorted(FACTS_PER_STEP) + 1]

    facts = loading.load(step.redis, step.keys, taken).facts
    # The facts of a moved visit are under its new patient already, and the link is under the former one.
    claims = Claims.of(facts.only(facts.code != MOVED), shadow_codes)
    stored = read_claims(step.redis, step.keys, distinct(claims.stay))
    write_claims(step, stored, Claims.concat([stored, claims]).once_each())
    stays.is_indexed = len(taken) == len(patients)
    stays.indexed_through = 0 if stays.is_indexed else int(taken[-1])
    return True
