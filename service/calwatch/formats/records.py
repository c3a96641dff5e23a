"""Turns the bytes of a Kafka record into events."""

from collections.abc import Callable

from pydantic import ValidationError
from pydantic_core import from_json

from calwatch.config import Config
from calwatch.errors import InputError
from calwatch.events.inputs import EVENT_TYPES, FEEDS, MAX_RECORD_BYTES, Event, Heartbeat, refusal_reason

Decoder = Callable[[bytes], list[Event | Heartbeat]]


def record_decoder(topic: str, config: Config, *, native: bool = False) -> Decoder:
    """The decoder of one input topic. It raises `InputError` for a bad record."""
    feeds = [feed for feed in FEEDS if config.kafka.topics.feeds[feed] == topic]

    def decode(raw: bytes) -> list[Event | Heartbeat]:
        if len(raw) > MAX_RECORD_BYTES:
            raise InputError(f"the record is larger than {MAX_RECORD_BYTES:,} bytes")
        try:
            record = from_json(raw)
        except ValueError:
            raise InputError("not valid JSON") from None
        if not isinstance(record, dict):
            raise InputError("not a JSON object")
        feed = feeds[0] if len(feeds) == 1 else record.get("feed")
        try:
            if "heartbeat" in record and "patient_id" not in record:
                return [Heartbeat.model_validate(record)]
            if feed not in feeds:
                raise InputError("feed: must name one of the feeds on this topic")
            return [EVENT_TYPES[feed].model_validate(record)]
        except ValidationError as error:
            raise InputError(refusal_reason(error)) from None

    return decode
