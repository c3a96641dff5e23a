"""From format 5 to format 6, in which warnings are typed values and the state lists the raised alarms."""

import json
from collections.abc import Iterator

from redis import Redis

from calwatch.events.alarms import alarm_id
from calwatch.events.times import DAY
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.migrations.migration import Command, Document, Migration


def _state(state: Document) -> Document:
    return state | {
        "monitors": {name: _monitor(entry) for name, entry in state["monitors"].items()},
        "profiles": {feed: _profile(profile) for feed, profile in state["profiles"].items()},
    }


def _profile(profile: Document) -> Document:
    # Format 5 kept it only in the description of an id's shape.
    return profile | {"has_zero_ids": any(shape.endswith("zero") for shape in profile["id_shapes"])}


def _monitor(entry: Document) -> Document:
    """A stored warning keeps its sentence until the first review, which finds it again with its figures."""
    entry = dict(entry)
    lapse = entry.pop("lapse", None)
    refused = entry.get("refused")
    unmatched = entry.get("unmatched", {})
    score_warnings = [_dated_warning(finding) for finding in entry.pop("findings", [])]
    score_blocks = entry.pop("trace", [])
    return entry | {
        "score_blocks": score_blocks,
        "score_warnings": score_warnings,
        "nothing_charted": lapse and _dated_warning(lapse),
        "unmatched": {feed: notice | {"type": "WordedWarning"} for feed, notice in unmatched.items()},
        "refused": refused and refused | {"type": "WordedWarning"},
        "judged": None,
        "is_assessed": False,
    }


def _dated_warning(finding: Document) -> Document:
    warning: Document = finding["notice"] | {"since_day": finding["day"]}
    if warning["kind"] == "not_watched":
        return warning | {"type": "WordedNotWatched"}
    # Format 5 kept no other sign of it.
    is_stuck = warning["message"].startswith("The scores are stuck")
    return warning | {"type": "WordedShift", "is_stuck": is_stuck}


def _list_raised_alarms(redis: Redis, keys: Keys, state: Document, _: int) -> tuple[list[Command], None]:
    """Enter the alarms that are raised, so that they can be acknowledged and closed and do not page again."""
    alarms = list(_of_feeds(keys, state))
    for name, entry in state["monitors"].items():
        if entry["active"]:
            alarms += _of_monitor(redis, keys, name, entry)
    state["alarms"] = {alarm["alarm_id"]: alarm | {"raised_at": None} for alarm in alarms}
    return [], None


def _of_monitor(redis: Redis, keys: Keys, name: str, entry: Document) -> Iterator[Document]:
    model = json.loads(redis.get(keys.definition(name)))["monitor"]["model"]
    status = json.loads(redis.get(keys.status(name)) or "{}")
    history = [json.loads(action) for action in redis.lrange(keys.history(name), 0, -1)]

    if status.get("state") == "alarmed":
        alarm = status["alarms"][-1]
        yield {
            "alarm_id": alarm["alarm_id"],
            "kind": "calibration",
            "monitor": name,
            "summary": alarm["summary"],
            "acknowledged": _acknowledgement(history, alarm["alarm_id"]),
        }
    if status.get("error") is not None:
        # The id that it was sent with was not stored, and cannot be worked out again.
        yield {
            "alarm_id": alarm_id("monitor_failed", name, model, entry["version"]),
            "kind": "monitor_failed",
            "monitor": name,
            "summary": f"{name}: model {model} is not being watched until the monitor is restarted, "
            f"because {status['error']}.",
            "acknowledged": _acknowledgement(history, None),
        }
    warnings = [*entry["score_warnings"], entry["nothing_charted"]]
    causes = [warning for warning in warnings if warning and warning["kind"] == "not_watched"]
    if entry.get("is_paged") and causes:
        yield {
            "alarm_id": alarm_id("not_watched", name, model, causes[0]["since_day"] * DAY),
            "kind": "not_watched",
            "monitor": name,
            "summary": f"{name}: {causes[0]['message']}",
        }


def _acknowledgement(history: list[Document], of_alarm: str | None) -> Document | None:
    """The latest `ack` of a calibration alarm or, for None, of a failure since the last restart."""
    for action in reversed(history):
        if action["action"] == "ack" and action["alarm_id"] == of_alarm:
            return {key: action[key] for key in ("at", "by", "note")}
        if action["action"] == "restart" and of_alarm is None:
            break
    return None


def _of_feeds(keys: Keys, state: Document) -> Iterator[Document]:
    for name, topic in state["topics"].items():
        if not topic["stalled"]:
            continue
        sources = []
        if (hold := topic.get("hold")) and hold["is_reported"]:
            sources += [f"producer {producer}" for producer in hold["producers"]]
            sources += [f"partition {number}" for number in hold["partitions"]]
        feeds = [feed for feed, its_topic in state["feeds"].items() if its_topic == name]
        yield {
            "alarm_id": alarm_id("feed_stalled", keys.group, name, max(topic["clock"].values()), *sources),
            "kind": "feed_stalled",
            "feed": feeds[0],
            "summary": f"The feed of {' and '.join(feeds)} (topic {name}) has stalled, so no model is being "
            "watched until it moves.",
        }


MIGRATION = Migration(
    "warnings keep their figures, and raised alarms of every kind can be acknowledged and closed",
    _state,
    lambda definition: definition,
    (_list_raised_alarms,),
)
