"""HL7 v2 messages: results (ORU), administrations (RAS), and deaths in any message."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

from calwatch.errors import InputError
from calwatch.events.inputs import Event, match_key
from calwatch.formats.clinical.hl7_statements import Context, result_of
from calwatch.formats.clinical.hl7_syntax import Segment, parse_message, split_messages
from calwatch.formats.clinical.statements import DEATH, Decoded, Translator
from calwatch.formats.mapping import FeedMapping

_SOURCES = {("ORU", "OBX"): ("predictions", "outcomes"), ("RAS", "RXA"): ("treatments",)}
_OF_THE_PATIENT = ("MSH", "PID", "PD1", "PV1", "PV2")
# Each holds for the whole of its order, even where it follows the results.
_OF_THE_ORDER = ("ORC", "OBR", "SPM")


class Hl7Reader:
    """Reads the messages of one topic or file, for the feeds that share it."""

    def __init__(self, mappings: Sequence[FeedMapping]) -> None:
        self._translators = [Translator(mapping, mappings) for mapping in mappings]
        self._encoding = mappings[0].source.encoding

    def read(self, raw: bytes) -> Iterator[Decoded]:
        """What each message decodes to."""
        for line, message in split_messages(raw):
            try:
                yield Decoded(self._events(parse_message(message, self._encoding)), line=line)
            except InputError as error:
                yield Decoded([], str(error), line)

    def _events(self, segments: list[Segment]) -> list[Event]:
        kind = segments[0].get(9)
        if not kind:
            raise InputError("MSH-9: the message type is missing")
        events: list[Event] = []
        scope: dict[str, Segment] = {}
        for group in _orders(segments):
            kept = ("MSH",) if group[0].name == "PID" else _OF_THE_PATIENT
            scope = {name: scope[name] for name in kept if name in scope}
            scope |= {segment.name: segment for segment in reversed(group)}
            events += self._of_group(kind, group, scope)
        return events

    def _of_group(self, kind: str, group: list[Segment], scope: dict[str, Segment]) -> Iterator[Event]:
        results = [segment for segment in group if segment.name == "OBX"]
        by_code = {match_key(name): r for r in results for c in r.codings(3) for name in (c.code, str(c))}
        repeats = Counter((result.get(3), result.get(4)) for result in results)
        for segment in group:
            if segment.name not in _OF_THE_ORDER:
                scope[segment.name] = segment
            for translator in self._translators:
                context = Context(scope, translator.mapping)
                if segment.name == "PID" and translator.mapping.feed == "outcomes":
                    if not translator.spellings.of(DEATH):
                        continue
                    names, read = DEATH, context.death
                elif translator.mapping.feed not in _SOURCES.get((kind, segment.name), ()):
                    continue
                elif segment.name == "RXA":
                    names, read = segment.codings(5), context.administration
                else:
                    is_series = repeats[segment.get(3), segment.get(4)] > 1
                    names, read = segment.codings(3), partial(context.observation, is_series)
                yield from translator.events(
                    names, read, context.lookup, partial(_covariate, context, by_code)
                )


def _covariate(context: Context, results: dict[str, Segment], place: str) -> object:
    """The value of the order's OBX with this code, or else what is at this position."""
    result = results.get(match_key(place))
    return result_of(result).as_covariate() if result else context.lookup(place)


def _orders(segments: list[Segment]) -> Iterator[list[Segment]]:
    """Cut a message where a patient or an order begins."""
    group: list[Segment] = []
    awaits_request = False
    for segment in segments:
        if group and (segment.name in ("PID", "ORC") or (segment.name == "OBR" and not awaits_request)):
            yield group
            group = []
        if segment.name in ("PID", "ORC", "OBR"):
            awaits_request = segment.name == "ORC"
        group.append(segment)
    yield group
