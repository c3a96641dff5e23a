"""From format 2 to format 3, which only adds. Checkpoints and logs are upgraded as they are opened."""

from calwatch.stream.store.migrations.migration import Document, Migration


def _definition(definition: Document) -> Document:
    monitor = definition["monitor"]
    monitor["follow_up"] = "fixed"
    monitor["outcome"] |= {"until": [], "if_ended": "negative"}
    monitor["chart"]["seasonal"] = False
    added = [["follow_up"], ["outcome", "until"], ["outcome", "if_ended"], ["chart", "seasonal"]]
    return definition | {"defaults": [*definition["defaults"], *added]}


MIGRATION = Migration(
    "monitors may follow patients continuously, and know whose each episode is",
    lambda state: state,
    _definition,
    (),
)
