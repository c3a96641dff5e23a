"""An Encounter's admission, transfers and discharge, and what Encounters and Patients say of identity."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from calwatch.errors import InputError
from calwatch.events.inputs import Item, Unread
from calwatch.events.times import to_micros
from calwatch.formats.clinical.codings import Codings, in_words
from calwatch.formats.clinical.fhir_elements import Element, child, children, codings, identity, text, time_of
from calwatch.formats.clinical.fhir_statements import Resource
from calwatch.formats.clinical.statements import DEATH, Candidate, Translator
from calwatch.formats.clinical.stays import lists_stays, stay_codes
from calwatch.formats.json_text import follow

Facts = Iterator[Candidate]

_INPATIENT = {"IMP", "ACUTE", "NONAC"}
_MOST_PLACES = 1_000


def moves(resource: Resource, translator: Translator) -> Facts:
    is_wanted = lists_stays(resource.mapping.book)
    for names, name, period, end in _moves(resource):
        read = partial(resource.move, name, period, end)
        if is_wanted or translator.spellings.of(names):
            yield names, read
        elif name == "discharge" and translator.spellings.of(DEATH):
            yield names, partial(resource.no_death, read)


def _moves(resource: Resource) -> Iterator[tuple[Codings, str, Element, str]]:
    element = resource.element
    period, kind = child(element, "period"), text(child(element, "class"), "code")
    first, *later = _places(resource, period)
    if "partOf" in element:
        yield (
            stay_codes("transfer", kind, *first[1], is_inpatient=kind in _INPATIENT),
            "transfer",
            period,
            "start",
        )
    else:
        names = stay_codes("admission", kind, *first[1], is_inpatient=kind in _INPATIENT)
        yield names + in_words(kind), "admission", period, "start"
    for own, place in later:
        names = stay_codes("transfer", kind, *place, is_inpatient=kind in _INPATIENT)
        yield names, f"transfer/{text(own, 'start')}", own, "start"
    if "partOf" not in element:
        said = [
            each.code for each in codings(child(child(element, "hospitalization"), "dischargeDisposition"))
        ]
        names = stay_codes("discharge", kind, *said, *[first, *later][-1][1], is_inpatient=kind in _INPATIENT)
        yield names + DEATH * ("exp" in said), "discharge", period, "end"


def _places(resource: Resource, period: Element) -> list[tuple[Element, list[str]]]:
    """Where the patient was as the encounter began, and then each later place: its period and its names."""

    def start(own: Element) -> int | None:
        with suppress(InputError):
            return to_micros(time, resource.mapping.zone) if (time := time_of(own, "start")) else None
        return None

    began, dated = start(period), []
    for entry in children(resource.element, "location")[:_MOST_PLACES]:
        if text(entry, "status") not in ("planned", "reserved"):
            reference = child(entry, "location")
            found = resource.directory.resolve(reference, resource.element)
            names = [text(found, "name"), text(reference, "display"), identity(found) or ""]
            dated.append((start(child(entry, "period")) or began or 0, child(entry, "period"), names))
    dated.sort(key=lambda each: each[0])
    first = [names for time, _, names in dated if began is None or time <= began]
    return [(period, first[-1] if first else []), *(each[1:] for each in dated[len(first) :])]


def links(resource: Resource, translator: Translator) -> Iterator[Item]:
    element, mapping, lookup = resource.element, resource.mapping, partial(follow, resource.element)
    authority, is_moved = mapping.source.assigning_authority, "patient_id" in mapping.source.fields
    patient = identity(resource.patient(), authority)
    stamp = time_of(child(element, "meta"), "lastUpdated") if {"link", "partOf"} & {*element} else None
    for link in children(element, "link") if translator.takes_links("merged_from", lookup) else ():
        if text(link, "type") in ("replaced-by", "replaces"):
            other = identity(resource.directory.resolve(child(link, "other"), element), authority)
            if patient and other and not is_moved:
                yield from mapping.links({"patient_id": patient, "merged_from": other, "time": stamp})
            else:
                yield Unread(mapping.feed, "merge")
    if "partOf" in element and patient and not is_moved and translator.takes_links("part_of", lookup):
        own = {"encounter_id": identity(element), "part_of": identity(resource.resolve("partOf"))}
        time = time_of(element, "period") or stamp
        if all(own.values()) and time and text(element, "status") != "entered-in-error":
            yield from mapping.links(own | {"patient_id": patient, "time": time})
