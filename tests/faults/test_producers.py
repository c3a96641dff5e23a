import asyncio
import json
import subprocess
from pathlib import Path

import pytest
from aiokafka import AIOKafkaProducer
from kafka import KafkaProducer

from calwatch.events.inputs import FEEDS
from calwatch.simulation import hospital
from tests.faults.trial import Trial
from tests.servers import java_command
from tests.ward import at, outcome, predicted

pytestmark = pytest.mark.usefixtures("apache_kafka")


def health(site, feed):
    return site.workers[-1].health()["feeds"][FEEDS.index(feed)]


def counts(site):
    (monitor,) = site.status()["monitors"]
    return {name: n for name, n in {**monitor["episodes"], "positives": monitor["positives"]}.items() if n}


def test_aborted_records_of_the_java_client_do_not_count_and_markers_stall_no_clock(site, local_kafka):
    trial, lines = Trial(site), []
    site.serve()

    def transaction(events, end):
        lines.extend(
            ["begin", *(f"{site.topics[feed]} {json.dumps(record)}" for feed, record in events), end]
        )

    for step in range(1, 11):
        events = trial.take(step / 10)
        false = [
            ("outcomes", {**record, "code": "sepsis"}) for feed, record in events if feed == "predictions"
        ]
        transaction(false, "abort")
        transaction(events, "commit")
    transaction([(feed, {"heartbeat": hospital.END.isoformat()}) for feed in FEEDS], "commit")
    transaction(false, "abort")
    program = java_command(Path(__file__).with_name("Transactions.java"), site.kafka.address, site.group)
    subprocess.run(program, input="\n".join(lines), text=True, check=True, timeout=300)
    trial.check()
    site.eventually(lambda: health(site, "outcomes")["lag"] == 0)


def test_an_open_transaction_holds_the_clock_until_it_commits(site):
    site.serve()
    producer = KafkaProducer(bootstrap_servers=site.kafka.address, transactional_id=site.group)
    producer.init_transactions()
    producer.begin_transaction()
    producer.send(site.topics["outcomes"], json.dumps(outcome(5)[1]).encode(), partition=0).get(60)
    site.send(*predicted(0))
    for feed in reversed(FEEDS):
        site.send(feed, {"heartbeat": at(100)}, partition=1)
    site.eventually(
        lambda: (
            health(site, "predictions")["clock"]
            == health(site, "treatments")["clock"]
            == "2024-03-05T04:00:00Z"
        )
    )
    assert counts(site) == {"open": 1}
    producer.commit_transaction()
    producer.close()
    site.eventually(lambda: counts(site) == {"monitored": 1, "positives": 1})


def test_compression_tombstones_and_compaction_gaps_change_nothing(make_site):
    compacted = {"cleanup.policy": "compact", "segment.ms": 100, "min.cleanable.dirty.ratio": 0}
    trial = Trial(make_site(topic_configs={"outcomes": compacted}))
    site = trial.site

    async def send(codec, events):
        async with AIOKafkaProducer(bootstrap_servers=site.kafka.address, compression_type=codec) as producer:
            for feed, record in events:
                value = json.dumps(record).encode()
                for _ in range(2 if feed == "outcomes" else 1):
                    await producer.send(site.topics[feed], value, key=value)
            for feed in FEEDS:
                await producer.send_and_wait(site.topics[feed], None, key=b"a tombstone")

    for step, codec in enumerate(["gzip", "snappy", "lz4", "zstd"], 1):
        asyncio.run(send(codec, trial.take(step / 4)))

    def has_gaps():
        # A segment is compacted only once a newer one has begun.
        site.send("outcomes", None, partition=0, key=b"a tombstone")
        offsets = [record.offset for record in site.records("outcomes") if record.partition == 0]
        return len(offsets) < 0.8 * offsets[-1]

    site.eventually(has_gaps, "compaction")
    site.serve()
    for feed in FEEDS:
        site.send(feed, {"heartbeat": hospital.END.isoformat()}, key=b"heartbeat")
    trial.check()
    assert health(site, "predictions")["ignored"] == 4


def test_partitions_added_while_running_are_read_before_the_clock_moves_on(site):
    trial = Trial(site)
    site.serve()
    trial.send(0.5)
    trial.wait_for_progress()
    site.admin.create_partitions({site.topics["outcomes"]: 7, site.topics["treatments"]: 4})
    site.eventually(lambda: len(site.admin.describe_topics([site.topics["outcomes"]])[0]["partitions"]) == 7)
    trial.finish()
    assert {5, 6} & {record.partition for record in site.records("outcomes")}


def test_a_silent_feed_closes_nothing_raises_its_own_alarm_and_resumes_by_itself(site):
    trial = Trial(site, kafka={"max_silence": "3s"})
    trial.send(0.5)
    held_back = [record for feed, record in trial.events[trial.sent :] if feed == "outcomes"]
    trial.events = [
        *trial.events[: trial.sent],
        *(e for e in trial.events[trial.sent :] if e[0] != "outcomes"),
    ]
    trial.send(1)
    site.serve()

    def stalled():
        return [alarm for alarm in site.read("alarms") if alarm.get("feed") == "outcomes" and alarm["time"]]

    (alarm,) = site.eventually(stalled)
    assert alarm["kind"] == "feed_stalled"
    assert health(site, "outcomes")["stalled"]
    assert alarm["time"] == health(site, "outcomes")["clock"] < health(site, "predictions")["clock"]
    for monitor in site.status()["monitors"]:
        assert monitor["time"] < alarm["time"]
        assert all(each["time"] < alarm["time"] for each in monitor["alarms"])

    trial.events += [("outcomes", record) for record in held_back]
    trial.finish()
    assert "feed resumed" in site.logs()


@pytest.mark.parametrize("how", ["backfill", "live"])
def test_one_date_mistyped_years_ahead_closes_no_episode_early(site, how):
    trial = Trial(site)
    if how == "live":
        site.serve()
    trial.send(0.3)
    if how == "live":
        trial.wait_until_read()
        trial.wait_for_progress()
    for feed, year in zip(FEEDS, (2026, 2042, 2204), strict=True):
        record = next(record for own, record in trial.events if own == feed)
        site.send(feed, {**record, "patient_id": "x", "model": "x", "time": f"{year}-05-01"})
    if how == "backfill":
        site.serve()
    site.eventually(lambda: all(health(site, feed)["leaps"] == 1 for feed in FEEDS))
    trial.wait_for_progress()
    assert health(site, "outcomes")["held_back"] == "2204-05-01T00:00:00Z"
    # The year 2026 is past, so only the other two are rejected.
    trial.finish(dead_letters=2)


def test_a_bad_record_goes_to_dead_letters_with_its_place_and_reason_and_the_next_is_processed(site):
    site.serve()
    records = [b"not json", predicted(0, risk=1.7)[1], b"[" * 5_000, predicted(0)[1]]
    site.send_all("predictions", records, partition=1)
    letters = sorted(site.read("dead_letters", at_least=3), key=lambda letter: letter["offset"])
    assert [(d["kind"], d["topic"], d["partition"], d["offset"]) for d in letters] == [
        ("rejected", site.topics["predictions"], 1, offset) for offset in range(3)
    ]
    assert "JSON" in letters[0]["reason"]
    assert letters[1]["reason"].startswith("risk: ")
    site.eventually(lambda: counts(site) == {"open": 1})
    assert health(site, "predictions")["rejected"] == 3

    for feed in FEEDS:
        site.send(feed, {"heartbeat": at(100)})
    site.eventually(lambda: counts(site) == {"monitored": 1})
    site.send(*outcome(5))
    assert [letter["kind"] for letter in site.read("dead_letters", at_least=4)].count("late") == 1
    assert (counts(site), health(site, "outcomes")["late"]) == ({"monitored": 1}, 1)


def test_a_record_larger_than_a_fetch_is_refused_and_blocks_no_partition(make_site):
    site = make_site(topic_configs={"predictions": {"max.message.bytes": 8_000_000}})
    producer = KafkaProducer(bootstrap_servers=site.kafka.address, max_request_size=8_000_000)
    for partition in range(3):
        for offset, padding in enumerate((0, 3_000_000, 0)):
            record = predicted(0, patient=f"{partition}-{offset}", note="x" * padding)[1]
            producer.send(site.topics["predictions"], json.dumps(record).encode(), partition=partition).get(
                60
            )
    producer.close()
    site.serve()
    letters = site.read("dead_letters", at_least=3)
    assert {(letter["offset"], letter["reason"]) for letter in letters} == {
        (1, "the record is larger than 1,000,000 bytes")
    }
    site.eventually(lambda: counts(site) == {"open": 6})


def test_a_dead_letter_too_large_for_its_topic_goes_without_its_payload_and_blocks_no_other(make_site):
    site = make_site(topic_configs={"dead_letters": {"max.message.bytes": 2_000}})
    site.configure(kafka={"dead_letter_payload": True})
    sizes = [10, 10, 5_000, 10, *[600] * 20, 5_000, 10]
    site.send_all("outcomes", [b"x" * size for size in sizes], partition=0)
    worker = site.serve()
    site.records("dead_letters", at_least=len(sizes))
    site.eventually(lambda: not worker.health()["unsent"])
    letters = sorted(site.read("dead_letters"), key=lambda letter: letter["offset"])
    assert [(d["offset"], "payload_base64" in d) for d in letters] == [
        (offset, size < 2_000) for offset, size in enumerate(sizes)
    ]
