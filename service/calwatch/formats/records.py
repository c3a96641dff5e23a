"""Turns the bytes of a Kafka record into events."""

from codecs import BOM_UTF8
from collections.abc import Iterable, Sequence

from pydantic import ValidationError

from calwatch.config import Config
from calwatch.config.inputs import Source
from calwatch.errors import InputError
from calwatch.events.inputs import (
    EVENT_TYPES,
    FEEDS,
    MAX_RECORD_BYTES,
    UNKNOWN_ARM,
    Event,
    Heartbeat,
    Item,
    RecordError,
    Remnant,
    refusal_reason,
)
from calwatch.formats.bulk import BulkReader
from calwatch.formats.buses.framing import Registry, Unframer, is_framed
from calwatch.formats.buses.marks import marks_named_in
from calwatch.formats.cells.ids import has_float_id
from calwatch.formats.clinical.fhir import FhirReader
from calwatch.formats.clinical.hl7 import Hl7Reader
from calwatch.formats.clinical.hl7_syntax import is_hl7
from calwatch.formats.clinical.refusing import Decoded
from calwatch.formats.json_text import check_nesting, parse_json
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.plain.reader import PlainReader
from calwatch.formats.plain.routing import is_heartbeat
from calwatch.formats.salvage import lost_with


class RecordDecoder:
    """The decoder of one input topic. Call it with a record's bytes.

    It returns no events for a valid record that is not about the topic's feeds. For a bad one it raises
    `InputError`, with a reason that repeats nothing from the record. That is a `RecordError` if anything is
    known of the events that are lost. With `native`, records are calwatch's own JSON whatever the topic's
    format. `bulk` is the topic's `BulkReader.read`, a quicker way for many records, or None if its format has
    none.
    """

    def __init__(
        self, topic: str, config: Config, *, native: bool = False, registry: Registry | None = None
    ) -> None:
        feeds = [feed for feed in FEEDS if config.kafka.topics.feeds[feed] == topic]
        if not feeds:
            raise InputError(f"{topic} is not an input topic")
        self._configured = [FeedMapping.for_topic(feed, config) for feed in feeds]
        mappings = self._configured
        if native:
            mappings = [FeedMapping(feed, Source(), config.monitors, config.zone) for feed in feeds]
        self._decode = _AnyFormat(mappings, registry).decode
        self._picks_producers = any(
            mapping.places.get("producer") in mapping.where for mapping in self._configured
        )
        # A topic of one feed in calwatch's own fields has two shortcuts.
        self._validate = None
        self.bulk = None
        mapping = mappings[0]
        self._reads_hidden = "hidden" in mapping.places
        if len(mappings) == 1 and mapping.is_native:
            self._validate = EVENT_TYPES[mapping.feed].__pydantic_validator__.validate_json
        if len(mappings) == 1 and mapping.has_native_fields:
            self.bulk = BulkReader(mapping, config.zone, self._is_foreign).read

    def __call__(self, raw: bytes) -> list[Item | Heartbeat]:
        if not self._picks_producers:
            return self._items(raw)
        try:
            return [item for item in self._items(raw) if self._is_wanted(item)]
        except RecordError as error:
            raise RecordError(str(error), list(filter(self._is_wanted, error.remnants))) from None

    def _is_wanted(self, item: Item | Heartbeat) -> bool:
        kind = EVENT_TYPES[item.feed] if isinstance(item, Remnant) else type(item)
        return not self._is_foreign(getattr(item, "producer", None), kind)

    def _items(self, raw: bytes) -> list[Item | Heartbeat]:
        """Decode a record, first trying to validate its bytes directly as an event."""
        if self._validate and len(raw) <= MAX_RECORD_BYTES and not (is_framed(raw) or marks_named_in(raw)):
            check_nesting(raw)
            try:
                event = self._validate(raw)
                if not (has_float_id(event) or self._is_arm_in_doubt(event)):
                    return [event]
            except ValidationError:
                pass  # A heartbeat, a loose spelling or a bad record: the long way tells which.
        return self._decode(raw)

    def _is_arm_in_doubt(self, event: Event) -> bool:
        """Tell whether an event has a `hidden` that is read, in a spelling that the long way may know."""
        return self._reads_hidden and getattr(event, "hidden", None) == UNKNOWN_ARM

    def _is_foreign(self, producer: str | None, kind: type = Heartbeat) -> bool:
        """Tell whether `where` keeps a producer out of every feed that an item of this kind could belong to.

        This also covers what the mappings never test: heartbeats, and the native records of `publish`.
        """
        if producer is None:
            return False
        for mapping in self._configured:
            if kind in (Heartbeat, EVENT_TYPES[mapping.feed]):
                place = mapping.places.get("producer", "")
                if place not in mapping.where or mapping.admits_at(place, producer):
                    return False
        return True


class _AnyFormat:
    """Hands each record to the reader of its format, as feeds that share a topic may differ in it."""

    def __init__(self, mappings: Sequence[FeedMapping], registry: Registry | None) -> None:
        self._mappings = mappings
        self._unframer = Unframer(registry)
        fhir = [mapping for mapping in mappings if mapping.source.format == "fhir"]
        hl7 = [mapping for mapping in mappings if mapping.source.format == "hl7v2"]
        plain = [mapping for mapping in mappings if mapping not in fhir + hl7]
        self._fhir = FhirReader(fhir) if fhir else None
        self._hl7 = Hl7Reader(hl7) if hl7 else None
        self._plain = PlainReader(plain) if plain else None
        self._setting = f"inputs.{mappings[0].feed}.format"

    def decode(self, raw: bytes) -> list[Item | Heartbeat]:
        """Tell a record's format by its first bytes, and read it. Raises `InputError` for a bad one."""
        if len(raw) > MAX_RECORD_BYTES:
            raise InputError(f"the record is larger than {MAX_RECORD_BYTES:,} bytes")
        if is_framed(raw):
            return self._decode_json(self._unframer.record(raw))
        raw = raw.removeprefix(BOM_UTF8)
        if not raw.strip():
            raise InputError("the record is empty")
        if is_hl7(raw):
            if not self._hl7:
                raise InputError(f"this is an HL7 v2 message: set {self._setting} to hl7v2")
            return _all_or_none(self._hl7.read(raw), self._mappings)
        if not (self._fhir or self._plain or raw.lstrip().startswith(b"{")):
            raise InputError("not an HL7 v2 message: it does not begin with MSH")
        return self._decode_json(parse_json(raw))

    def _decode_json(self, record: object) -> list[Item | Heartbeat]:
        """Read a parsed record as a heartbeat, as FHIR, or as a plain object."""
        if not isinstance(record, dict):
            raise InputError("not a JSON object")
        if is_heartbeat(record, self._mappings):
            try:
                return [Heartbeat.model_validate(record)]
            except ValidationError as error:
                raise RecordError(refusal_reason(error), []) from None
        if self._fhir and ("resourceType" in record or not self._plain):
            return _all_or_none(self._fhir.read(record), self._mappings)
        if not self._plain:
            raise InputError("not an HL7 v2 message or a heartbeat")
        try:
            return [*self._plain.events(record)]
        except InputError as error:
            if "resourceType" in record:
                raise InputError(f"{error}; to read FHIR, set {self._setting} to fhir") from None
            raise


def _all_or_none(messages: Iterable[Decoded], mappings: Sequence[FeedMapping]) -> list[Item | Heartbeat]:
    """Gather the events of a record's messages, or raise `RecordError` for the first that was refused.

    A record is refused whole, so that it can be mended and sent again whole.
    """
    items: list[Item] = []
    refusal = ""
    for decoded in messages:
        refusal = refusal or decoded.refusal
        items += decoded.events
    if refusal:
        raise RecordError(refusal, lost_with(items, mappings))
    return [*items]
