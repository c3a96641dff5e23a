"""From format 3 to format 4, which only adds."""

from calwatch.stream.store.migrations.migration import Document, Migration


def _state(state: Document) -> Document:
    topics = {
        name: topic | {"reached": topic["clock"], "heard_at": topic["moved_at"]}
        for name, topic in state["topics"].items()
    }
    # When each feed began was not noted, so it can be judged only if nothing has been read.
    has_read = any(profile["events"] for profile in state["profiles"].values())
    return state | {"topics": topics, "start_is_judged": has_read}


MIGRATION = Migration(
    "feeds know their producers and their gaps, topics their ids, and facts their days and merges",
    _state,
    lambda definition: definition,
    (),
)
