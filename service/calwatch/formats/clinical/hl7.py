"""HL7 v2 messages: results (ORU), administrations (RAS), visits (ADT), and deaths and diagnoses in any."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial

from calwatch.errors import InputError
from calwatch.events.inputs import Item, UnreadReason, match_key
from calwatch.formats.clinical import hl7_visits
from calwatch.formats.clinical.codings import Codings, in_words
from calwatch.formats.clinical.hl7_statements import Context, result_of
from calwatch.formats.clinical.hl7_syntax import Segment, parse_message, split_messages
from calwatch.formats.clinical.statements import DEATH, Candidate, Decoded, Translator
from calwatch.formats.mapping import FeedMapping

_SOURCES = {("ORU", "OBX"): ("predictions", "outcomes"), ("RAS", "RXA"): ("treatments",)}
_OF_THE_PATIENT = ("MSH", "EVN", "PID", "PD1", "PV1", "PV2")
# Each holds for the whole of its order, even where it follows the results.
_OF_THE_ORDER = ("ORC", "OBR", "SPM")
_NOT_READ: dict[str, tuple[int, UnreadReason]] = {
    **{"RXO": (1, "order"), "RXE": (2, "order"), "RXD": (2, "order"), "RXG": (4, "order")},
    **{"RXA": (5, "kind"), "OBX": (3, "kind"), "PR1": (3, "kind"), "PRB": (3, "kind")},
}
"""Where a listed code may stand for an event, in a message or on a feed that does not read the segment."""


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

    def _events(self, segments: list[Segment]) -> list[Item]:
        kind = segments[0].get(9)
        if not kind:
            raise InputError("MSH-9: the message type is missing")
        events: list[Item] = []
        scope: dict[str, Segment] = {}
        for group in _orders(segments):
            kept = ("MSH", "EVN") if group[0].name == "PID" else _OF_THE_PATIENT
            scope = {name: scope[name] for name in kept if name in scope}
            scope |= {segment.name: segment for segment in reversed(group)}
            events += self._of_group(kind, group, scope)
        return events

    def _of_group(self, kind: str, group: list[Segment], scope: dict[str, Segment]) -> Iterator[Item]:
        results = [segment for segment in group if segment.name == "OBX"]
        by_code = {match_key(name): r for r in results for c in r.codings(3) for name in (c.code, str(c))}
        repeats = Counter((result.get(3), result.get(4)) for result in results)
        components = tuple(name for each in group if each.name == "RXC" for name in _drug(each, 2))
        for segment in group:
            if segment.name not in _OF_THE_ORDER:
                scope[segment.name] = segment
            for translator in self._translators:
                context, feed = Context(scope, translator.mapping), translator.mapping.feed
                facts: list[Candidate] = []
                if feed in _SOURCES.get((kind, segment.name), ()):
                    if segment.name == "RXA":
                        facts = [(_drug(segment, 5) + components, context.administration)]
                    else:
                        is_series = repeats[segment.get(3), segment.get(4)] > 1
                        facts = [(segment.codings(3), partial(context.observation, is_series))]
                elif segment.name == "MRG":
                    yield from translator.links(hl7_visits.links(context, translator))
                elif segment.name in _NOT_READ and feed != "predictions" and kind != "RAS":
                    field, reason = _NOT_READ[segment.name]
                    yield from translator.unread(segment.codings(field), reason, context.lookup)
                elif feed == "outcomes":
                    facts = _of_the_visit(segment, context, translator)
                for names, read in facts:
                    yield from translator.events(
                        names, read, context.lookup, partial(_covariate, context, by_code)
                    )


def _of_the_visit(segment: Segment, context: Context, translator: Translator) -> list[Candidate]:
    if segment.name == "PID" and translator.spellings.of(DEATH):
        return [(DEATH, partial(hl7_visits.death, context))]
    if segment.name == "DG1" and (
        context.mapping.book.has_icd or translator.spellings.of(segment.codings(3))
    ):
        return [(segment.codings(3), partial(hl7_visits.diagnosis, context))]
    return list(hl7_visits.moves(context, translator)) if segment.name == "PV1" else []


def _drug(segment: Segment, field: int) -> Codings:
    return segment.codings(field) + in_words(segment.get(field, 2), segment.get(field, 5))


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
