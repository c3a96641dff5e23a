"""Three kinds of alarm, from their events to Alertmanager and the example pager, until they are closed.

The tests share one installation, and each goes on from where the one before it ended.
"""

import signal

import pytest

from tests.command import run
from tests.deploy.paging import add_steps_topic, pager
from tests.deploy.stack import monitoring
from tests.monitoring.clinics import CHART, from_day, times, visits, watching
from tests.servers import Site
from tests.servers.sending import send_events
from tests.ward import at, micros_at

DAYS = 90
MONITORS = [
    watching("sepsis"),
    watching("falls"),
    # No chart can be drawn with this coefficient.
    watching("aki", covariates=["age"], chart=CHART | {"baseline": 100, "known": {"covariates": [1e6]}}),
]
EVENTS = [
    *visits(DAYS, spoil=from_day(40, times(3))),
    *visits(DAYS - 30, 10, model="falls", seed=1),
    *visits(DAYS, 3, model="aki", seed=2),
]
ALERTS = {
    "calibration": "CalwatchAlarm",
    "not_watched": "CalwatchNotWatched",
    "monitor_failed": "CalwatchMonitorFailed",
}


@pytest.fixture(scope="module")
def site(kafka, redis_server, tmp_path_factory):
    with Site(tmp_path_factory.mktemp("site"), kafka, redis_server) as site:
        add_steps_topic(site)
        site.configure(MONITORS).serve()
        yield site


@pytest.fixture(scope="module")
def stack(site):
    with monitoring(site, repeat_interval="2s") as stack:
        yield stack


@pytest.fixture(scope="module")
def said(site):
    with pager(site, site.config.kafka.topics.steps, site.folder / "pager.log") as said:
        yield said


@pytest.fixture(scope="module")
def ids(site, stack, said):
    """The id of each kind's first alarm, as the alarm topic has it, once all three have paged."""
    send_events(site.config, EVENTS, micros_at(24 * DAYS))
    ids = {alarm["kind"]: alarm["alarm_id"] for alarm in site.read("alarms", at_least=3)}
    site.eventually(lambda: len(paged(stack, "firing")) >= 3 and len(said()) >= 3, "three pages")
    return ids


def paged(stack, status):
    """Each alarm id that has gone to the receiver of pages with this status, and its groups' keys."""
    groups = {}
    for alert in stack.pages(status):
        groups.setdefault(alert["labels"].get("alarm_id"), set()).add(alert["group"])
    return groups


def repeats(stack, alarm_id):
    return sum(alert["labels"]["alarm_id"] == alarm_id for alert in stack.pages("firing"))


def wait_for_two_repeats(site, stack, alarm_id):
    """That is long enough for anything else that Alertmanager had to send."""
    before = repeats(stack, alarm_id)
    site.eventually(lambda: repeats(stack, alarm_id) >= before + 2, "two repeats of a page")


def operate(site, *arguments):
    run(*arguments, "--by", "Kim", "--config", site.config_file)


def test_each_alarm_pages_with_its_id(stack, said, ids):
    pages = {(alert["labels"]["alertname"], alert["labels"]["alarm_id"]) for alert in stack.pages("firing")}
    assert pages == {(name, ids[kind]) for kind, name in ALERTS.items()}
    assert sorted(said()) == sorted(f"PAGE {alarm_id}" for alarm_id in ids.values())


def test_a_page_that_nobody_takes_is_repeated_in_its_own_group(site, stack, ids):
    site.eventually(lambda: repeats(stack, ids["calibration"]) >= 2, "a repeat")
    assert len(paged(stack, "firing")[ids["calibration"]]) == 1


def test_an_ack_stops_the_repeats_of_that_alarm_alone_whatever_its_kind(site, stack, said, ids):
    taken = [ids["calibration"], ids["monitor_failed"]]
    operate(site, "ack", "sepsis")
    operate(site, "ack", ids["monitor_failed"])
    site.eventually(
        lambda: stack.held("CalwatchAlarm") == stack.held("CalwatchMonitorFailed") == ["suppressed"],
        "two pages to be held back",
    )
    site.eventually(lambda: said()[3:] == [f"ACKNOWLEDGED {alarm_id}" for alarm_id in taken], "the pager")
    assert stack.held("CalwatchNotWatched") == ["active"]


def test_failed_scrapes_resolve_nothing_and_repeat_no_page_that_was_taken(site, stack, ids):
    (worker,) = site.workers
    worker.signal(signal.SIGSTOP)
    try:
        site.eventually(lambda: list(stack.query("up").values()) == [0], "a scrape to fail")
        taken = [ids["calibration"], ids["monitor_failed"]]
        before = [repeats(stack, alarm_id) for alarm_id in taken]
        wait_for_two_repeats(site, stack, ids["not_watched"])
    finally:
        worker.signal(signal.SIGCONT)
    site.eventually(lambda: list(stack.query("up").values()) == [1], "a scrape to succeed")
    assert [repeats(stack, alarm_id) for alarm_id in taken] == before
    assert paged(stack, "resolved") == {}


def test_not_watched_can_be_taken_and_resolves_when_the_model_scores_again(site, stack, said, ids):
    alarm_id = ids["not_watched"]
    operate(site, "ack", "falls")
    site.eventually(lambda: stack.held("CalwatchNotWatched") == ["suppressed"], "the page to be held back")

    later = DAYS + 10
    events = [
        event
        for model, a_day in (("sepsis", 20), ("falls", 10), ("aki", 3))
        for event in visits(later, a_day, model=model, seed=3, spoil=from_day(0, lambda _: None, DAYS + 0.1))
    ]
    renamed = [(feed, record | {"patient_id": f"new-{record['patient_id']}"}) for feed, record in events]
    send_events(site.config, renamed, micros_at(24 * later))
    site.eventually(lambda: set(paged(stack, "resolved")) == {alarm_id}, "the page to resolve")
    site.eventually(lambda: said()[-2:] == [f"ACKNOWLEDGED {alarm_id}", f"RESOLVED {alarm_id}"], "the pager")


def test_a_restart_resolves_the_page_and_the_next_alarm_pages_in_another_group(site, stack, said, ids):
    first = ids["calibration"]
    # With the old baseline again, the same change is found in the very step that closes the first alarm.
    operate(site, "restart", "sepsis", "--from", at(0))
    second = site.read("alarms", at_least=4)[-1]["alarm_id"]
    site.eventually(lambda: first in paged(stack, "resolved"), "the first page to resolve")
    site.eventually(lambda: second in paged(stack, "firing"), "the second page")

    firing = paged(stack, "firing")
    assert firing[first] == paged(stack, "resolved")[first]
    assert firing[first].isdisjoint(firing[second])
    site.eventually(lambda: stack.held("CalwatchAlarm") == ["active"], "the second page alone")
    site.eventually(lambda: {f"RESOLVED {first}", f"PAGE {second}"} == set(said()[-2:]), "the pager")


def test_a_restart_resolves_a_failure_that_was_taken_many_repeats_ago(site, stack, said, ids):
    alarm_id = ids["monitor_failed"]
    operate(site, "restart", "aki")
    site.eventually(lambda: alarm_id in paged(stack, "resolved"), "the page to resolve")
    site.eventually(lambda: said()[-1] == f"RESOLVED {alarm_id}", "the pager")


def test_a_consumer_of_the_alarm_topic_has_seen_nothing_but_the_four_raisings(site, stack, ids):
    records = site.read("alarms")
    assert {record["alarm_id"] for record in records} == set(paged(stack, "firing"))
    assert sorted(record["kind"] for record in records) == sorted([*ALERTS, "calibration"])
    assert [record for record in records if "step" in record] == []
