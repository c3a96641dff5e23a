"""Reads one feed's events from a file."""

import csv
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from calwatch.config import Config
from calwatch.errors import InputError
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import EVENT_TYPES, Feed, refusal_reason


@dataclass(frozen=True)
class FileEvents:
    """What a file held for one feed."""

    events: EventColumns
    ignored: int
    """Valid messages that are not events of this feed."""
    skipped: list[str]
    """One "file:line: field: cause" for each bad row."""


def read_file(path: Path, feed: Feed, config: Config, *, skip_invalid: bool = False) -> FileEvents:
    """Read a file, or raise `InputError` with the file, line, field and cause of its first bad row."""
    model, events, skipped = EVENT_TYPES[feed], [], []
    with path.open(newline="", encoding="utf-8-sig") as text:
        rows = csv.DictReader(text)
        for row in rows:
            fields = {name: cell for name, cell in row.items() if cell}
            fields["covariates"] = {k: v for k, v in fields.items() if k not in model.model_fields} or None
            if "label" in fields:
                fields["label"] = {"0": 0, "1": 1}.get(fields["label"], fields["label"])
            try:
                events.append(model.model_validate(fields))
            except ValidationError as error:
                skipped.append(f"{path}:{rows.line_num}: {refusal_reason(error)}")
                if not skip_invalid:
                    raise InputError(skipped[0]) from None
    return FileEvents(EventColumns.of(events, config.zone), 0, skipped)
