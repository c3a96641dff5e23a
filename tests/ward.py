"""Small stories about patients, with times in hours, and what `replay` makes of any events."""

import json
from datetime import UTC, datetime, timedelta

from threadpoolctl import threadpool_limits

from calwatch.config import Config
from calwatch.episodes.facts import Facts
from calwatch.episodes.links import MERGE, PART_OF, Merges, relabelled
from calwatch.episodes.selection import Selection
from calwatch.episodes.versions import in_force, standing
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import EVENT_TYPES, FEEDS, Link
from calwatch.events.status import Status
from calwatch.events.times import to_micros
from calwatch.feeds.counting import FeedCounter
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.patients.census import Census
from calwatch.feeds.profiler import FeedProfiler
from calwatch.monitoring.replay import replay_each

START = datetime(2024, 3, 1, tzinfo=UTC)
HOUR = 3_600 * 10**6


def at(hours):
    return (START + timedelta(hours=hours)).isoformat()


def micros_at(hours):
    return to_micros(START + timedelta(hours=hours), UTC)


def predicted(hours, risk=0.2, patient="a", **fields):
    return "predictions", {
        "patient_id": patient,
        "time": at(hours),
        "model": "sepsis",
        "risk": risk,
        **fields,
    }


def treated(hours, patient="a", **fields):
    return "treatments", {"patient_id": patient, "time": at(hours), "code": "antibiotics", **fields}


def outcome(hours, patient="a", **fields):
    return "outcomes", {"patient_id": patient, "time": at(hours), "code": "sepsis", **fields}


def discharged(hours, patient="a", **fields):
    return outcome(hours, patient, code="discharge", **fields)


def merged(hours, patient, former):
    return "outcomes", {"patient_id": patient, "time": at(hours), "merged_from": former}


def part_of(hours, inner, outer, patient="a"):
    return "outcomes", {"patient_id": patient, "time": at(hours), "encounter_id": inner, "part_of": outer}


def on_its_day(event):
    """The same with a date alone."""
    feed, record = event
    return feed, record | {"time": record["time"][:10]}


def is_link(record):
    return "merged_from" in record or "part_of" in record


def monitor(treatment=(), outcome=(), **settings):
    """Treatment counts for 6 hours, an episode lasts 48, and grace is 1."""
    return {
        "name": "sepsis",
        "model": "sepsis",
        "treatment": {"codes": ["antibiotics"], "window": "6h", **dict(treatment)},
        "outcome": {"codes": ["sepsis"], "window": "48h", **dict(outcome)},
        "grace": "1h",
        **settings,
    }


def followed(treatment=(), outcome=(), chart=(), **settings):
    """The same with continuous follow-up, which a discharge ends, in batches of 6 hours."""
    return monitor(
        {"window": None, **dict(treatment)},
        {"until": ["discharge"], **dict(outcome)},
        chart={"batch": "6h", "sequences": 100, **dict(chart)},
        **settings,
    )


def configured(*monitors, **settings):
    return Config.model_validate({"pseudonym_key": "key", "monitors": monitors or [monitor()], **settings})


def columns(config, events):
    """The columns of each feed, from (feed, record) pairs."""
    return {
        feed: EventColumns.of(
            [
                EVENT_TYPES[feed].model_validate(record)
                for own, record in events
                if own == feed and not is_link(record)
            ],
            config.zone,
        )
        for feed in FEEDS
    }


def facts_of(config, events):
    """Facts as they arrive: duplicates and superseded versions included."""
    selection = Selection(config)
    return Facts.concat([selection.facts(feed, each)[0] for feed, each in columns(config, events).items()])


def standing_facts(config, events):
    return linked(config, facts_of(config, events), events)


def linked(config, facts, events):
    links, _ = Selection(config).links([Link(**record) for _, record in events if is_link(record)])
    return settle([facts[standing(facts)], links])[0]


def settle(parts):
    """Apply the links among standing facts that are all at hand. Returns what then stands, and the merges."""
    facts = Facts.concat(list(parts))
    merges = Merges()
    if facts.with_code((MERGE, PART_OF)).any():
        merges.add(facts)
        facts = relabelled(facts[facts.code != MERGE], merges, facts)
        facts = facts[standing(facts)]
    return facts, merges


def recording_of(config, events):
    """The standing facts, and each feed's profile."""
    selection, parts, profiles = Selection(config), [], {}
    for feed, each in columns(config, events).items():
        facts, rows = selection.facts(feed, each)
        parts += [facts, selection.deaths(feed, each)[0]]
        profiles[feed] = FeedProfiler(feed, selection).count(each, facts, rows)
        profiles[feed].counts = FeedCounter(feed, selection, config.key).of_events(each, facts, rows)
    return linked(config, Facts.concat(parts), events), profiles


def profiles_of(config, events):
    return recording_of(config, events)[1]


def replayed(config, events, now):
    """What `replay --json` prints."""
    # As the commands do: how BLAS shares a sum among threads changes its last digits.
    with threadpool_limits(1):
        return json.loads(replay(config, *recording_of(config, events), now).model_dump_json())


def replay(config, facts, profiles, now):
    """The status of every monitor as of `now`, from all the facts at once."""
    census = Census(config)
    census.add(in_force(facts))
    counted, placeholders = census.result(lambda patient: facts[facts.patient == patient], now)
    counts = FeedCounts.together([counted, *(profile.counts for profile in profiles.values())])
    monitors = replay_each(config, [facts], profiles, now, counts=counts, placeholders=placeholders)
    return Status(monitors=[replayed.status for replayed in monitors])
