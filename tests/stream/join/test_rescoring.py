"""Patients who are scored hundreds of times: their facts are sealed, and most scores are renewals."""

import random
from collections import Counter
from itertools import groupby

import numpy as np
import pytest
from redis.exceptions import WatchError

from calwatch.episodes import arrivals
from calwatch.episodes.facts import distinct
from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.stream.admin import actions
from calwatch.stream.join import admission, joiner
from calwatch.stream.join.joiner import Joiner
from calwatch.stream.join.trackers import fixed
from calwatch.stream.store.packing import from_fields
from calwatch.stream.store.patients import loading, saving
from calwatch.stream.store.step import Step, begin
from tests.faults.trial import differences
from tests.results.compare import unlike_replay
from tests.stream.stepper import Stepper
from tests.ward import (
    at,
    configured,
    discharged,
    followed,
    merged,
    micros_at,
    monitor,
    outcome,
    part_of,
    predicted,
    replayed,
    treated,
)

HOURS, GRACE = 150, 3


def monitors(rng):
    """Both kinds of follow-up on one model, with windows that the gaps in a stay can outlast."""
    return [
        kind(
            outcome={"window": f"{rng.choice([8, 12, 30])}h"},
            name=f"{kind.__name__}-{number}",
            grace=f"{GRACE}h",
            join_on=rng.choice(["patient", "encounter"]),
            covariates=["unit"] * number,
        )
        for kind in (monitor, followed)
        for number in range(2)
    ]


def stay(rng, patient, *, with_links):
    """Events, each after the hour at which it is sent."""
    hour, encounter, has_ids = rng.uniform(0, 40), 0, rng.random() < 0.5
    end = rng.uniform(hour + 40, HOURS)
    while (hour := hour + (rng.choice([6, 8, 10, 14]) if rng.random() < 0.01 else 0.25)) < end:
        encounter += rng.random() < 0.005
        own = {"patient": patient, "encounter_id": f"{patient}/{encounter}"}
        named = {"event_id": f"{patient} {hour}"} if has_ids else {}
        score = predicted(hour, rng.random() / 2, covariates={"unit": rng.choice("ab")}, **own, **named)
        yield hour, score
        amended = {"recorded_at": at(hour + 1)}
        others = [
            score,
            (score[0], score[1] | amended | {"risk": 0.9}),
            (score[0], score[1] | amended | {"retracted": True}),
            (score[0], score[1] | amended | {"patient_id": "0", "encounter_id": "0/0"}),
            treated(hour, **own),
            rng.choice([outcome, discharged])(hour, **own),
        ]
        yield from ((hour, each) for each in others if rng.random() < (0.02 if each is score else 0.004))
        if with_links and rng.random() < 0.001:
            yield hour, merged(hour, patient, f"{rng.randrange(24)}")
        if with_links and rng.random() < 0.003:
            yield hour, part_of(hour, f"{patient}/{encounter + 1}", f"{patient}/{encounter}", patient)


def steps(rng, *, with_links, late_share):
    """The hour of each step, and its events. All but the late ones are within `grace`."""
    sent = [
        (hour + (rng.uniform(0, 60) if rng.random() < late_share else rng.choice([0, 0, 0, 2])), event)
        for patient in range(24)
        for hour, event in stay(rng, str(patient), with_links=with_links)
    ]
    by_step = groupby(sorted(sent, key=lambda each: each[0]), lambda each: each[0] // 2 * 2 + 2)
    return [(hour, [event for _, event in own]) for hour, own in by_step]


@pytest.fixture
def seen(monkeypatch):
    """Counts what the tests are about, so that none passes for want of it."""
    counts, renewed, save = Counter(), admission.count_renewed, saving.save

    def count_renewed(step, frontiers, renewals, arriving, *args):
        counts["renewed"] += len(distinct(arriving.patient))
        renewed(step, frontiers, renewals, arriving, *args)

    def count_unread(step, read, *args):
        counts["unread chunks"] += int((~read.is_opened).sum())
        save(step, read, *args)

    monkeypatch.setattr(admission, "count_renewed", count_renewed)
    monkeypatch.setattr(saving, "save", count_unread)
    return counts


def run(store, suffix, watched, ward, seed, retention="3d"):
    """Yields the worker after each step. Two leaders take turns, each with what it remembers."""
    rng, settings = random.Random(seed), {"suffix": suffix, "redis": {"retention": retention}}
    worker = Stepper(store, *watched, **settings)
    rounds = [worker.round, Stepper(store, *watched, **settings).round]
    rounds[1]._timekeeper = rounds[0]._timekeeper
    rounds[1]._liveness = rounds[0]._liveness
    for hour, events in ward:
        if rng.random() < 0.1:
            rounds.reverse()
        worker.round = rounds[0]
        worker.send(*events)
        worker.beat(hour - 0.5)
        yield worker


def stored(worker):
    patients = from_fields(worker.redis.hkeys(worker.keys.patients))[0]
    return loading.load(worker.redis, worker.keys, patients)


@pytest.mark.parametrize("seed", range(4))
def test_a_rescored_ward_gives_what_replay_gives(store, seen, seed):
    rng = random.Random(seed)
    watched, ward = monitors(rng), steps(rng, with_links=False, late_share=0)
    *_, worker = run(store, "", watched, ward, seed)
    events = [event for _, own in ward for event in own]
    for now in (ward[-1][0], HOURS + 300):
        worker.beat(now)
        assert not differences(worker.status(), replayed(worker.config, events, micros_at(now)))
        assert unlike_replay(worker, events, micros_at(now)) == []
    assert not worker.outbox("dead_letters")
    assert not worker.redis.exists(worker.keys.patients, worker.keys.chunks, worker.keys.event_ids)
    assert min(seen["renewed"], seen["unread chunks"]) > 50


@pytest.mark.parametrize("seed", range(4))
def test_sealing_and_renewals_change_nothing_whatever_comes_late(store, seen, monkeypatch, seed):
    rng = random.Random(seed)
    watched, ward = monitors(rng), steps(rng, with_links=True, late_share=0.01)

    def story(suffix):
        counts = []
        for worker in run(store, suffix, watched, ward, seed):
            with begin(worker.redis, worker.keys) as step:
                counts.append([entry.open for entry in step.state.monitors.values()])
            assert worker.redis.hlen(worker.keys.chunks) == len(stored(worker).chunks)
        worker.beat(HOURS + 300)
        return {"open": counts, "status": worker.status(), "letters": worker.outbox("dead_letters")}

    found = story("sealed")
    assert found["letters"]
    assert min(seen.pop("renewed"), seen.pop("unread chunks")) > 50
    monkeypatch.setattr(saving, "MOST_LOOSE", 10**6)
    assert not differences(found, story("whole"))
    assert not seen.total()


@pytest.mark.parametrize("seed", range(2))
def test_pruning_a_few_chunks_leaves_what_pruning_the_whole_patient_would(store, monkeypatch, seed):
    rng, unread = random.Random(seed), []

    def save(step, read, after, retention):
        whole = loading.load(step.redis, step.keys, read.patients).facts
        expected = retention.prune(whole, Joiner(config).progress(step.state))
        left_alone = np.setdiff1d(whole.fingerprints(), read.facts.fingerprints())
        assert {*after.fingerprints().tolist(), *left_alone.tolist()} == {*expected.fingerprints().tolist()}
        unread.append(len(read.unread))
        saving.save(step, read, after, retention)

    monkeypatch.setattr(joiner, "save", save)
    watched = monitors(rng)
    config = configured(*watched)
    list(run(store, "", watched, steps(rng, with_links=True, late_share=0.01), seed, retention="12h"))
    assert sum(unread) > 10


def test_an_opener_is_saved_although_the_patients_later_scores_are_not_read(store):
    worker = Stepper(store, redis={"retention": "1h"})
    for start in (0, 30):
        worker.send(*(predicted(start + n / 4) for n in range(20)))
    worker.beat(73)
    assert len(stored(worker).chunks) == 1
    worker.send(predicted(74))
    assert worker.counts() == {"monitored": 1, "open": 1}


def scored_for(worker, hours, patient="a", start=0):
    rng = random.Random(0)
    for hour in range(start, start + hours, 2):
        worker.send(*(predicted(hour + n / 4, rng.random(), patient) for n in range(8)))


@pytest.mark.parametrize("kind", [monitor, followed])
def test_a_step_writes_no_more_of_a_patient_for_holding_more(store, monkeypatch, kind):
    worker, written, commit = Stepper(store, kind()), [], Step.commit

    def count_bytes(step):
        own = (worker.keys.patients, worker.keys.chunks)
        commands = [command for command, _ in step.writes.command_stack if command[1] in own]
        written[-1] += sum(len(part) for command in commands for part in command[2:])
        commit(step)

    monkeypatch.setattr(Step, "commit", count_bytes)
    rng = random.Random(0)
    for hour in range(200):
        written.append(0)
        worker.send(treated(hour), *(predicted(hour + n / 3, rng.random()) for n in range(3)))
    assert len(stored(worker).facts) == 800
    # Eight bytes are the least that a score's risk takes.
    assert max(written) < 800 * 8 / 2
    assert np.mean(written[150:]) < 2 * np.mean(written[:50])


def test_a_score_that_is_withdrawn_before_it_comes_does_not_prolong_an_episode(store):
    worker = Stepper(store, followed(outcome={"window": "8h"}))
    scored_for(worker, 10)
    worker.send(predicted(17, retracted=True))
    worker.send(predicted(17))
    worker.send(predicted(24))
    assert worker.counts() == {"open": 2}


def test_what_a_step_that_was_not_stored_learnt_of_a_patient_is_forgotten(store):
    worker = Stepper(store, followed(outcome={"window": "8h"}))
    scored_for(worker, 10)
    worker.intake.store([worker.write("predictions", [predicted(17)[1]])])
    with begin(worker.redis, worker.keys) as step, pytest.raises(WatchError):
        worker.redis.set(worker.keys.state, step.began_with)
        worker.round._joiner.take_in(step)
    worker.redis.delete(worker.keys.inbox)
    worker.send(predicted(24))
    assert worker.counts() == {"open": 2}


def test_a_restart_with_a_shorter_window_finds_the_episodes_of_a_stay_that_is_under_way(store):
    worker, shorter = Stepper(store), monitor(outcome={"window": "10h"})
    scored_for(worker, 10)
    worker.beat(10)
    config = worker.configuration(shorter)
    actions.restart(worker.redis, config, config.monitors[0], "on call", "", None)
    worker.reconfigure(shorter)
    scored_for(worker, 30, start=10)
    assert worker.counts() == {"open": 3}
    worker.beat(100)
    assert worker.counts() == {"monitored": 3}


def test_sealed_events_count_towards_a_patients_limit(store, monkeypatch):
    monkeypatch.setattr(arrivals, "MAX_EVENTS_PER_PATIENT", 45)
    worker = Stepper(store)
    scored_for(worker, 12)
    assert [letter["offset"] for letter in worker.outbox("dead_letters")] == [45, 46, 47]


def test_a_step_admits_closes_and_prunes_only_as_many_patients_as_their_facts_allow(store, monkeypatch):
    worker, sizes, opened = Stepper(store), [], loading.LoadedPatients.opened
    for number in range(10):
        worker.send(*(predicted(number / 10 + n / 4, patient=str(number)) for n in range(40)))

    def note_size(*args):
        sizes.append(len((read := opened(*args)).facts))
        return read

    monkeypatch.setattr(loading.LoadedPatients, "opened", note_size)
    for module in (admission, fixed, joiner):
        monkeypatch.setattr(module, "FACTS_PER_STEP", 100)
    copies = [
        worker.write("predictions", [predicted(number / 10, patient=str(number))[1]]) for number in range(10)
    ]
    worker.intake.store(copies)
    worker.beat(1_000)
    assert max(sizes) <= 100 + 40
    assert (worker.counts(), len(stored(worker).facts)) == ({"monitored": 10}, 0)


def test_a_long_stay_is_pruned_within_a_day_of_its_expiry(store):
    worker = Stepper(store, redis={"retention": "1h"})
    for start in range(0, 200, 10):
        scored_for(worker, 10, start=start)
        worker.beat(start + 10)
        facts = stored(worker).facts
        # The window, grace and retention, and then the day.
        assert facts.time[facts.code == facts.code[facts.time.argmax()]].min() >= micros_at(
            start + 10 - 50 - 24
        )


def test_explain_reads_again_if_a_chunk_goes_between_its_two_reads(store, monkeypatch):
    worker, opened = Stepper(store), loading.LoadedPatients.opened
    scored_for(worker, 12)
    before = distinct(stored(worker).chunks.number)

    def after_more_scores(*args):
        monkeypatch.setattr(loading.LoadedPatients, "opened", opened)
        scored_for(worker, 30, start=12)
        return opened(*args)

    monkeypatch.setattr(loading.LoadedPatients, "opened", after_more_scores)
    (episode,) = worker.reader.explain("a")
    assert not np.isin(before, stored(worker).chunks.number).any()
    assert worker.reader.explain("a") == [episode]
    patient = Pseudonyms(worker.config.key).of(["a"])
    assert len(worker.reader._facts_of(patient)) == 42 * 4
