"""The four kinds of site that the soak tries in turn, each with the faults that it can have, by weight."""

import json
from functools import cache

from kafka import TopicPartition

from calwatch.events.inputs import FEEDS
from calwatch.simulation.hospital import STEADY
from calwatch.stream.kafka.topics import ensure_topics
from tests.faults.trial import (
    END,
    LOGGED,
    Scenario,
    Trial,
    rescoring_scenario,
    tried,
    with_logged_inputs,
    with_trials,
)
from tests.results.compare import replayed_results
from tests.servers import LocalRedis, Site
from tests.servers.replicated import SentinelRedis, three_brokers
from tests.soak.broken_feeds import BrokenFeedsTrial
from tests.soak.faults import MAX_STALL
from tests.ward import replayed

FIRST_SHARE = 0.15
"""Of the events, sent before the first fault."""

_ADMISSIONS = 8_000
_IMPATIENT = {"max_stall": f"{MAX_STALL}s", "max_silence": "2s"}
_OF_WORKERS = {"kill_a_worker": 8, "stop_a_worker": 2, "freeze_a_worker": 3, "silence_a_producer": 3}
_OF_ONE_REDIS = {"restart_redis": 2, "restore_an_older_redis": 2, "exhaust_redis": 1, "empty_redis": 1}
_STALLS = {"stall_with_redis_full": 1, "stall_with_redis_down": 1}


@cache
def _scenario():
    """The sound model has seven periods, so at alpha 0.1 it would alarm by chance in one hospital of two."""
    whole = rescoring_scenario(_ADMISSIONS)
    monitors = [
        each | {"chart": each["chart"] | {"alpha": 0.01}} if each["name"] == STEADY else each
        for each in whole.monitors
    ]
    monitors = [each if each["name"] == STEADY else each | {"features": LOGGED} for each in monitors]
    return Scenario(monitors, with_logged_inputs(whole.events))


def plain(stack, folder, kafka, chance):
    """One broker and one Redis, with a challenger and a hold-out. The outcomes begin six weeks late."""
    whole = _scenario()
    events = [event for event in whole.events if event[0] != "outcomes" or event[1]["time"] > "2024-02-12"]
    monitors = [each if each["name"] == STEADY else tried(each) for each in whole.monitors]
    site = stack.enter_context(Site(folder, kafka, stack.enter_context(LocalRedis(folder / "redis"))))
    trial = Trial(site, Scenario(monitors, with_trials(events)), _IMPATIENT)
    assert [gap["cause"] for gap in trial.expected["monitors"][0]["gaps"]] == ["late_start"]
    _start(trial)
    of_kafka = {
        "restart_kafka": 1,
        "stall_with_kafka_down": 1,
        "remake_a_topic": 3,
        "stall_with_a_topic_deleted": 1,
    }
    return trial, None, _OF_WORKERS | _OF_ONE_REDIS | _STALLS | of_kafka


def cramped(stack, folder, kafka, chance):
    """A Redis too small for a rebuild at once, one topic with a worker to spare, and small dead letters."""
    redis = stack.enter_context(LocalRedis(folder / "redis", "--maxmemory", "16mb"))
    small = {"dead_letters": {"max.message.bytes": 2_000}}
    site = stack.enter_context(Site(folder, kafka, redis, partitions=(1, 1, 2), topic_configs=small))
    shared = {
        "topics": site.topics | dict.fromkeys(FEEDS, site.topics["outcomes"]),
        "dead_letter_payload": True,
    }
    trial = Trial(site, _scenario(), _IMPATIENT | shared)
    _start(trial)
    return trial, None, _OF_WORKERS | _OF_ONE_REDIS | _STALLS | {"send_an_oversized_bad_record": 3}


def replicated(stack, folder, kafka, chance):
    """Three brokers and Sentinel. Retention has taken the first outcomes before any worker starts."""
    brokers = stack.enter_context(three_brokers(folder / "cluster"))
    store = stack.enter_context(SentinelRedis(folder / "sentinel"))
    site = stack.enter_context(Site(folder, brokers[1], store, partitions=None))
    unclean = {"assignments": {0: [2, 3]}, "configs": {"unclean.leader.election.enable": "true"}}
    site.admin.create_topics({site.topics["treatments"]: unclean})
    trial = Trial(site, _scenario(), _IMPATIENT, redis=store.settings)

    def drop_the_first_outcomes():
        old = [r for r in site.records("outcomes") if json.loads(r.value)["time"] < "2024-02"]
        site.admin.delete_records({TopicPartition(r.topic, r.partition): r.offset + 1 for r in old})

    _start(trial, drop_the_first_outcomes)
    # The yardstick is the replay of every event, from where the service says that it begins.
    gaps = site.eventually(lambda: site.status()["monitors"][0]["gaps"])
    assert [(gap["cause"], gap["end"][:7]) for gap in gaps] == [("retention", "2024-02")]
    feeds = trial.config.feeds.model_validate({"outcomes": {"complete_from": gaps[0]["end"]}})
    from_the_gap = trial.config.model_copy(update={"feeds": feeds})
    trial.expected = replayed(from_the_gap, trial.events, END)
    trial.expected_results = replayed_results(from_the_gap, trial.events, END)
    for monitor in trial.expected["monitors"]:
        monitor["gaps"] = gaps
    return (
        trial,
        brokers,
        _OF_WORKERS | {"fail_redis_over": 3, "lose_a_broker": 2, "elect_an_unclean_leader": 1},
    )


def broken_feeds(stack, folder, kafka, chance):
    """One broker and one Redis. The feeds have the common faults of an interface, in a random order."""
    site = stack.enter_context(Site(folder, kafka, stack.enter_context(LocalRedis(folder / "redis"))))
    trial = BrokenFeedsTrial(site, chance, {"max_stall": _IMPATIENT["max_stall"]})
    _start(trial)
    of_workers = {name: weight for name, weight in _OF_WORKERS.items() if name != "silence_a_producer"}
    return trial, None, of_workers | _OF_ONE_REDIS | _STALLS | {"restart_kafka": 1}


def _start(trial, before_the_workers=lambda: None):
    ensure_topics(trial.config.kafka)
    trial.send(FIRST_SHARE)
    before_the_workers()
    for _ in range(3):
        trial.site.serve(wait=False)
    trial.wait_until_read()
    for worker in trial.site.workers:
        trial.site.eventually(worker.ready)


KINDS = (plain, cramped, replicated, broken_feeds)
