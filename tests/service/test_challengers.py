"""Challengers and a hold-out, from Kafka to the review."""

import json
from html import unescape

from calwatch.events.proof.challengers import ChallengerRow
from calwatch.events.proof.hold_out import HoldOutReview
from calwatch.stream.admin.reader import Reader
from calwatch.wording.phrases import Subject
from calwatch.wording.proof import hold_out
from calwatch.wording.proof.challengers import verdict_sentence
from tests.command import run
from tests.faults.trial import wait_until_read
from tests.results.compare import replayed_results, result_differences
from tests.servers.sending import send_events
from tests.stream.trials.ward import TRIALS, both_kinds, events_of
from tests.ward import at, micros_at

NEW_KEY = "another key for tests, long enough for real use"


def test_challengers_and_arms_reach_the_review_through_a_fill_and_a_new_key(site, apache_kafka, tmp_path):
    events = events_of(0, patients=60, hours=40, every=4)
    watched = both_kinds(**TRIALS)

    def calwatch(*arguments):
        return run(*arguments, "--config", site.config_file).stdout

    def send(start, end):
        own = [event for event in events if at(start) <= event[1]["time"] < at(end)]
        send_events(site.config, own, micros_at(end))
        wait_until_read(site, site.config)

    # The first monitor reads neither the rival's scores nor the arms.
    worker = site.configure([watched[0] | {"name": "first", "challengers": [], "hold_out": None}]).serve()
    send(0, 30)
    worker.stop()
    site.configure(watched)
    worker.start()
    for monitor in watched:
        calwatch("fill", monitor["name"])
    worker.stop()
    site.configure(watched, pseudonym_key=NEW_KEY)
    calwatch("rekey")
    worker.start()
    send(30, 200)

    expected = replayed_results(site.config, events, micros_at(200))
    reader = Reader(site.redis, site.config)
    site.eventually(lambda: not any(each["episodes"]["open"] for each in site.status()["monitors"]))
    assert result_differences(reader, site.config.monitors, expected) == []
    assert site.read("dead_letters") == []

    files = []
    for feed in site.config.kafka.topics.feeds:
        path = tmp_path / f"{feed}.jsonl"
        path.write_text("".join(f"{json.dumps(record)}\n" for own, record in events if own == feed))
        files.append(f"--{feed}={path}")
    served = json.loads(calwatch("review", "--json"))["monitors"]
    from_files = json.loads(calwatch("review", "--json", *files, f"--as-of={at(200)}"))["monitors"]
    for found, wanted in zip(served, from_files, strict=True):
        compared = found["rows"][0]["challengers"]
        assert [(each["name"], each["episodes"] > 10) for each in compared] == [
            ("next", True),
            ("rival", True),
        ]
        assert (compared, found["hold_out"]) == (wanted["rows"][0]["challengers"], wanted["hold_out"])
        assert found["hold_out"]

    page = unescape(worker.get("/review").text)
    outcome = Subject(site.config.monitors[0]).outcome
    for found in served:
        for compared in found["rows"][0]["challengers"]:
            assert verdict_sentence(ChallengerRow(**compared), outcome) in page
        assert hold_out.verdict_sentence(HoldOutReview(**found["hold_out"]), outcome) in page
    assert page.count("Is the challenger “rival” better?") == page.count(hold_out.QUESTION) == len(watched)
