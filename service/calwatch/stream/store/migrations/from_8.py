"""From format 8 to format 9, which keeps an account of each feed's records, and the holes that it shows.

Earlier records were not counted, so the account begins empty.
"""

from calwatch.events.times import HOUR, LONG_AGO
from calwatch.stream.store.migrations.migration import Document, Migration


def _state(state: Document) -> Document:
    """Note which topics are dated in the present. The next records settle it for the others."""
    topics = {
        name: topic | {"dating": {"first_present": LONG_AGO}} if _is_dated_in_the_present(topic) else topic
        for name, topic in state["topics"].items()
    }
    return state | {"topics": topics}


def _is_dated_in_the_present(topic: Document) -> bool:
    """Go by the last event of most partitions or, in a topic with no event, by their heartbeats."""
    partitions = topic.get("partitions", {}).values()
    votes = [not clock.get("shifted") for clock in partitions if clock["event"] != LONG_AGO] or [
        clock["heartbeat"] <= clock.get("heartbeat_written", LONG_AGO) + HOUR
        for clock in partitions
        if clock["heartbeat"] != LONG_AGO
    ]
    return any(votes) and 2 * sum(votes) >= len(votes)


MIGRATION = Migration(
    "calwatch begins to count each feed's records by the hour, and to look for holes in them",
    _state,
    lambda definition: definition,
    (),
)
