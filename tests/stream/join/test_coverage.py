"""A patient every two hours from each hospital, each scored, treated or not, and discharged."""

from dataclasses import replace

import pytest
from redis import WatchError

from calwatch.events.inputs import FEEDS
from calwatch.stream.join.feed_alarms import check_silence
from calwatch.stream.store.step import begin, read_state
from tests.results.compare import unlike_replay
from tests.stream.stepper import Stepper
from tests.ward import at, discharged, followed, micros_at, monitor, predicted, replayed, treated

MONITORS = monitor(grace="6h", outcome={"until": ["discharge"]}), followed(name="followed", grace="6h")


def ward(first_day, last_day, hospitals="ab", missing=()):
    """In time order. `missing` are pairs of a feed and a hospital."""
    events = []
    for hour in range(24 * first_day, 24 * last_day, 2):
        for name in hospitals:
            events += [
                discharged(hour, f"{name}{hour - 20}", producer=name),
                predicted(hour, patient=f"{name}{hour}", producer=name),
                treated(hour, f"{name}{hour}", producer=name, given=hour % 3 == 0),
            ]
    return [event for event in events if (event[0], event[1]["producer"]) not in missing]


def outcomes_feed(worker):
    return worker.reader.health().feeds[2]


def uncovered(worker):
    return [each["episodes"]["uncovered"] for each in worker.status()["monitors"]]


def check_against_replay(worker, events, day):
    for name in ("a", "b", None):
        if name not in worker.config.feeds.outcomes.retired:
            worker.send(*((feed, {"heartbeat": at(24 * day), "producer": name}) for feed in FEEDS))
    expected = replayed(worker.config, events, micros_at(24 * day))
    assert [m | {"warnings": []} for m in worker.status()["monitors"]] == [
        m | {"warnings": []} for m in expected["monitors"]
    ]
    assert unlike_replay(worker, events, micros_at(24 * day)) == []
    assert worker.outbox("dead_letters") == []


@pytest.mark.parametrize("feed", FEEDS)
def test_a_hole_that_is_never_filled_leaves_the_same_gap_live_in_a_backlog_and_in_replay(store, feed):
    days = [ward(day, day + 1, missing=[(feed, "b")] * (20 <= day < 23)) for day in range(28)]
    events = [event for day in days for event in day]
    live, backlog = Stepper(store, *MONITORS), Stepper(store, *MONITORS, suffix="-backlog")
    for day in [events[: 18 * len(days[0])], *days[18:]]:
        live.send(*day)
    backlog.send(*events)
    for worker in (live, backlog):
        check_against_replay(worker, events, 28)
    fixed, continuous = uncovered(live)
    # From a window before the hole to `grace` after it, at 24 episodes a day.
    assert fixed == {"predictions": 0, "treatments": 2 * 43, "outcomes": 2 * 64}[feed]
    assert continuous > 2 * 36
    (explained,) = live.reader.explain(f"a{22 * 24}")[1:]
    assert explained.fate == "uncovered"


def test_a_partition_of_unnamed_records_holds_the_clock_until_it_is_retired(store):
    worker = Stepper(store, *MONITORS, kafka={"max_silence": "0s"})

    def send(partition, events):
        return [
            worker.write(
                feed, [record | {"producer": None} for own, record in events if own == feed], partition
            )
            for feed in FEEDS
        ]

    worker.intake.store(send(0, ward(0, 30, "a")) + send(1, ward(0, 20, "b")))
    worker.settle()
    assert (outcomes_feed(worker).waits_for, outcomes_feed(worker).clock.isoformat()) == (
        ["partition 1"],
        at(20 * 24 - 2),
    )
    assert [alarm["partitions"] for alarm in worker.outbox("alarms") if alarm["feed"] == "outcomes"] == [[1]]
    worker.reconfigure(*MONITORS, feeds={"outcomes": {"retired_partitions": [1]}})
    worker.settle()
    assert outcomes_feed(worker).clock.isoformat() == at(30 * 24 - 2)


def test_a_producer_that_catches_up_frees_the_clock_only_when_every_partition_has_been_read(store):
    worker, events = Stepper(store, *MONITORS), ward(0, 25)
    missed = [event for event in ward(20, 25, "b") if event[0] == "outcomes"]
    worker.send(*(event for event in events if event not in missed))
    unread = worker.write("outcomes", [record for _, record in missed[::2]], partition=1)
    worker.send(*missed[1::2])
    assert outcomes_feed(worker).clock.isoformat() == at(20 * 24 - 2)
    worker.intake.store([unread])
    check_against_replay(worker, events, 25)


def test_in_a_backlog_a_catch_up_on_one_partition_does_not_hide_that_the_rest_is_unread(store, monkeypatch):
    monkeypatch.setattr("calwatch.stream.join.pacing._MOST_RECORDS", 5)
    worker, events = Stepper(store, *MONITORS), ward(0, 25)
    missed = [event for event in ward(20, 25, "b") if event[0] == "outcomes"]
    on_time = [event for event in ward(20, 25, "a") if event[0] == "outcomes"]
    worker.send(*(event for event in events if event not in missed + on_time))
    # Before the clock has seen the silence, one partition is read to its end and the other half way.
    parts = [(on_time[::2] + missed[::2], 0), (on_time[1:40:2], 1), (on_time[41::2] + missed[1::2], 1)]
    *read, unread = (worker.write("outcomes", [record for _, record in own], number) for own, number in parts)
    worker.intake.store(read)
    worker.settle()
    assert outcomes_feed(worker).clock.isoformat() <= at(20 * 24)
    worker.intake.store([unread])
    check_against_replay(worker, events, 25)


def test_a_retired_producer_holds_nothing_and_its_open_episodes_are_left_out(store):
    worker, events = Stepper(store, *MONITORS), ward(0, 20) + ward(20, 30, "a")
    worker.send(*events)
    worker.beat(24 * 30)
    assert outcomes_feed(worker).waits_for == ["producer b"]
    worker.reconfigure(*MONITORS, feeds={feed: {"retired": ["b"]} for feed in FEEDS})
    check_against_replay(worker, events, 30)
    assert {gap["cause"] for gap in worker.status()["monitors"][0]["gaps"]} == {"retired"}
    assert worker.counts()["uncovered"] == 2 * 24 + 3


def test_a_producer_that_sends_heartbeats_through_a_closure_leaves_no_gap(store):
    worker = Stepper(store, *MONITORS)
    beats = [
        (feed, {"heartbeat": at(hour), "producer": "b"}) for hour in range(480, 720, 6) for feed in FEEDS
    ]
    worker.send(*ward(0, 20), *ward(20, 30, "a"), *beats, *ward(30, 35))
    assert (uncovered(worker), outcomes_feed(worker).waits_for) == ([0, 0], [])


def test_a_listed_producer_is_waited_for_from_the_start_and_counts_from_its_own(store):
    worker = Stepper(
        store, *MONITORS, feeds={"outcomes": {"producers": ["a", "B"]}}, kafka={"max_silence": "0s"}
    )
    early, later = ward(0, 5, missing=[("outcomes", "b")]), ward(5, 12)
    worker.send(*early)
    worker.beat(24 * 5, ["outcomes"])
    assert outcomes_feed(worker).clock is None
    assert ["B"] in [alarm["producers"] for alarm in worker.outbox("alarms")]
    assert "it waits for producer B on the outcomes feed to begin" in str(
        worker.status()["monitors"][0]["verdict"]
    )
    # A feed that has stalled is in the verdict, and files know of no stall.
    worker.reconfigure(*MONITORS, kafka={"group": worker.keys.group})
    worker.send(*later)
    check_against_replay(worker, early + later, 12)
    assert "of producer b began only at" in worker.status()["monitors"][0]["gaps"][0]["message"]


def test_under_the_heartbeat_clock_one_producers_heartbeat_does_not_speak_for_a_listed_other(store):
    worker = Stepper(store, feeds={"outcomes": {"producers": ["a", "b"]}}, kafka={"clock": "heartbeat"})
    worker.beat(0)
    worker.send(
        *(("outcomes", {"heartbeat": at(hour), "producer": name}) for name, hour in (("a", 48), ("b", 24)))
    )
    assert outcomes_feed(worker).clock.isoformat() == at(24)


def test_a_feed_with_few_events_is_not_taken_for_a_late_one(store):
    events = [e for e in ward(0, 40) if e[0] != "treatments"] + [
        treated(24 * day, "x") for day in (9, 15, 33)
    ]
    worker = Stepper(store, *MONITORS)
    worker.send(*events)
    check_against_replay(worker, events, 40)
    assert uncovered(worker) == [0, 0]


def test_complete_from_overrules_the_judgement_of_a_start(store):
    events = ward(0, 5, missing=[("outcomes", "a"), ("outcomes", "b")]) + ward(5, 12)
    worker = Stepper(store, *MONITORS, feeds={"outcomes": {"complete_from": at(23)}})
    worker.send(*events)
    check_against_replay(worker, events, 12)
    assert uncovered(worker) == [24, 24]


def test_a_stay_that_is_under_way_when_the_predictions_begin_does_not_open_at_its_next_score(store):
    worker = Stepper(store, MONITORS[1])
    scores = [predicted(hour, patient="old") for hour in range(100, 200, 8)] + [predicted(180, patient="new")]
    worker.ends[worker.config.kafka.topics.predictions][0] = 500
    worker.intake.store(
        [replace(worker.write("predictions", [record for _, record in scores]), is_first=True)]
    )
    worker.beat(400)
    assert worker.counts() == {"uncovered": 1, "monitored": 1}


def test_records_fetched_before_a_topic_was_set_back_are_not_stored(store):
    worker, topic = Stepper(store), "calwatch.outcomes"
    worker.topic_ids[topic] = "first"
    worker.send(discharged(0))
    worker.topic_ids[topic], worker.ends[topic] = "second", {}
    stale = worker.write("outcomes", [discharged(1)[1]])
    worker.send(predicted(0))
    assert worker.intake.store([stale]) == {(topic, 0)}
    generation = read_state(worker.redis, worker.keys).topics[topic].generation
    assert worker.intake.store([replace(stale, generation=generation)]) == set()


@pytest.mark.parametrize("rounds", [0, 1])
def test_records_fetched_before_redis_was_emptied_are_not_taken_for_those_of_a_new_topic(store, rounds):
    worker, topic = Stepper(store), "calwatch.outcomes"
    worker.topic_ids[topic] = "first"
    stale = worker.write("outcomes", [discharged(hour)[1] for hour in range(9)])
    worker.topic_ids[topic], worker.ends[topic] = "second", {}
    worker.redis.delete(*worker.redis.keys(f"{worker.keys.group}:*"))
    worker.reconfigure()
    for _ in range(rounds):
        worker.round()
    assert worker.intake.store([stale]) == {(topic, 0)}
    worker.send(discharged(0))
    progress = read_state(worker.redis, worker.keys).topics[topic]
    assert (progress.offsets, progress.loss) == ({0: 1}, None)


def test_an_alarm_is_logged_once_however_often_its_step_fails(store, caplog):
    worker = Stepper(store, kafka={"max_silence": "1s"})

    def judge(step):
        topic = step.state.topics["calwatch.outcomes"]
        topic.heard_at = topic.moved_at = 0
        check_silence(step, "calwatch.outcomes", worker.config)

    with begin(worker.redis, worker.keys) as step:
        judge(step)
        worker.redis.set(worker.keys.state, step.began_with)
        with pytest.raises(WatchError):
            step.commit()
    with begin(worker.redis, worker.keys) as step:
        judge(step)
        step.commit()
    (alarm,) = worker.outbox("alarms")
    assert [record.alarm_id for record in caplog.records] == [alarm["alarm_id"]]


def test_a_step_reads_on_the_connection_that_guards_it(store):
    worker = Stepper(store)
    with begin(worker.redis, worker.keys) as step:
        own = step.redis.client_id()
        worker.redis.client_kill_filter(_id=own)
        with pytest.raises(WatchError):
            step.redis.get(worker.keys.inbox)
