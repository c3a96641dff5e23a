"""After `calwatch mend`, the service says what `replay` says of the whole events, on real Kafka and Redis."""

import json
from contextlib import closing
from dataclasses import replace

import numpy as np
from kafka import TopicPartition

from calwatch.simulation.feeds import faults
from calwatch.simulation.feeds.hospital import SendingHospital
from calwatch.simulation.feeds.records import OUTCOME, RENAMED, time_of
from calwatch.stream.kafka.ends import Brokers
from tests.command import run
from tests.faults.feeding import write_extract
from tests.faults.trial import differences, wait_until_read

HOSPITAL = SendingHospital(patients=100, heartbeat_hours=12)
DAYS = 64
KEY = "a key for tests, long enough for real use"


def calwatch(site, *args, status=0):
    return run(*args, "--config", site.config_file, status=status)


def send(site, events):
    """Send events to one partition, so that none overtakes another."""
    for feed, record in events:
        site.producer.send(site.topics[feed], json.dumps(record).encode(), partition=0)
    site.producer.flush()
    wait_until_read(site, site.config)


def delete_all_so_far(site):
    with closing(Brokers(site.config.kafka)) as brokers:
        ends = brokers.ends(site.config.kafka.topics.inputs)
    site.admin.delete_records({TopicPartition(name, 0): ends[name].offsets[0] for name in ends})


def end_feeds(site):
    send(
        site,
        [
            (feed, {"heartbeat": time_of(DAYS).isoformat(), "producer": "north"})
            for feed in site.config.kafka.topics.feeds
        ],
    )


def replayed(command, folder, hospital, history):
    arguments = write_extract(folder, hospital, history, DAYS, pseudonym_key=KEY)
    return json.loads(run(command, *arguments, "--as-of", time_of(DAYS).isoformat(), "--json").stdout)[
        "monitors"
    ][0]


def test_a_mended_monitor_has_the_status_and_the_review_of_the_whole_events(site, apache_kafka, tmp_path):
    rng = np.random.default_rng(2)
    whole = HOSPITAL.draw(rng, DAYS)
    broken = whole.suffering(rng, faults.BlankTimes(42, 49, share=0.6))
    site.configure([HOSPITAL.monitor()]).serve()
    send(site, broken.arriving(0, 28))
    delete_all_so_far(site)
    send(site, broken.arriving(28, 58))
    site.eventually(lambda: site.status()["monitors"][0]["episodes"]["uncovered"] > 500)
    assert "Not made good: records of the outcomes feed" in calwatch(site, "mend").stdout

    send(site, [event for event in whole.arriving(41, 50) if event[0] == "outcomes"])
    assert "Made good: records of the outcomes feed" in calwatch(site, "mend", "--by", "on call").stdout
    send(site, whole.arriving(58, DAYS))
    end_feeds(site)

    expected = replayed("replay", tmp_path, HOSPITAL, whole)

    def is_as_replayed():
        assert differences(site.status()["monitors"][0] | {"history": []}, expected) == []
        return True

    site.eventually(is_as_replayed, "replay's status")
    review = json.loads(calwatch(site, "review", "--json").stdout)["monitors"][0]
    assert differences(review["rows"], replayed("review", tmp_path, HOSPITAL, whole)["rows"]) == []
    assert "No monitor has anything to mend" in calwatch(site, "mend").stdout
    assert "stays as it is" in calwatch(site, "mend", "sepsis").stdout
    assert "no monitor is named" in calwatch(site, "mend", "falls", status=2).output


def test_a_worker_goes_on_by_itself_once_a_renamed_code_is_mended(site, apache_kafka, tmp_path):
    hospital = replace(HOSPITAL, is_rescored=True)
    rng = np.random.default_rng(3)
    whole = hospital.draw(rng, DAYS)
    renamed = whole.suffering(rng, faults.RenamedOutcome(45, DAYS))
    worker = site.configure([hospital.monitor()]).serve()
    send(site, renamed.arriving(0, 55))
    site.eventually(lambda: site.alarms("feed_incomplete"))

    settings = hospital.monitor()
    settings["outcome"]["codes"] = [OUTCOME, RENAMED]
    site.configure([settings])
    assert "It has taken on outcome.codes" in calwatch(site, "mend").stdout
    send(site, renamed.arriving(55, DAYS))
    end_feeds(site)

    expected = replayed("replay", tmp_path, hospital, whole)
    figures = ("episodes", "positives", "days_at_risk", "latest", "gaps")

    def is_as_replayed():
        found = site.status()["monitors"][0]
        assert differences(*({key: one[key] for key in figures} for one in (found, expected))) == []
        return worker.health()["alarms"] == []

    site.eventually(is_as_replayed, "replay's figures, and no alarm")
