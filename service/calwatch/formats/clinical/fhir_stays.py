"""An Encounter's admission, transfers and discharge, and what Encounters and Patients say of identity."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from calwatch.errors import InputError
from calwatch.events.inputs import Item, Unread
from calwatch.events.times import to_micros
from calwatch.formats.clinical.codings import Codings, in_words
from calwatch.formats.clinical.fhir_elements import Element, child, children, codings, identity, text, time_of
from calwatch.formats.clinical.fhir_statements import Resource
from calwatch.formats.clinical.statements import DEATH, Candidate
from calwatch.formats.clinical.stays import lists_stays, stay_codes
from calwatch.formats.clinical.translator import Translator
from calwatch.formats.json_text import follow

Candidates = Iterator[Candidate]

# The values of `Encounter.class` that mean an inpatient stay.
_INPATIENT = {"IMP", "ACUTE", "NONAC"}
# A bound on the entries of `Encounter.location` that are read.
_MOST_PLACES = 1_000


class _Location(NamedTuple):
    """One place where the patient was during an encounter."""

    start: int
    period: Element
    names: list[str]


def moves(resource: Resource, translator: Translator) -> Candidates:
    """Yield the moves of an Encounter that matter to the feed's monitors."""
    is_wanted = lists_stays(resource.mapping.book)
    for names, name, period, end in _moves(resource):
        read = partial(resource.move, name, period, end)
        if is_wanted or translator.spellings.of(names):
            yield names, read
        elif name == "discharge" and translator.spellings.of(DEATH):
            yield names, partial(resource.no_death, read)


def _moves(resource: Resource) -> Iterator[tuple[Codings, str, Element, str]]:
    """Yield each move of an Encounter: its codes, its name, its period, and the end of it at which it is.

    An Encounter that is part of another begins with a transfer, and has no admission or discharge.
    """
    element = resource.element
    period = child(element, "period")
    kind = text(child(element, "class"), "code")
    is_inpatient = kind in _INPATIENT
    is_whole_stay = "partOf" not in element
    first_place, later = _locations(resource, period)

    if is_whole_stay:
        names = stay_codes("admission", kind, *first_place, is_inpatient=is_inpatient)
        yield names + in_words(kind), "admission", period, "start"
    else:
        names = stay_codes("transfer", kind, *first_place, is_inpatient=is_inpatient)
        yield names, "transfer", period, "start"

    for location in later:
        names = stay_codes("transfer", kind, *location.names, is_inpatient=is_inpatient)
        yield names, f"transfer/{text(location.period, 'start')}", location.period, "start"

    if is_whole_stay:
        disposition = child(child(element, "hospitalization"), "dischargeDisposition")
        dispositions = [coding.code for coding in codings(disposition)]
        last_place = later[-1].names if later else first_place
        names = stay_codes("discharge", kind, *dispositions, *last_place, is_inpatient=is_inpatient)
        if "exp" in dispositions:  # Expired.
            names += DEATH
        yield names, "discharge", period, "end"


def _locations(resource: Resource, period: Element) -> tuple[list[str], list[_Location]]:
    """Return the names of the place where the encounter began, and each later place in order of time."""

    def start_of(span: Element) -> int | None:
        try:
            time = time_of(span, "start")
        except InputError:
            return None
        return to_micros(time, resource.mapping.zone) if time else None

    began = start_of(period)
    locations = []
    for entry in children(resource.element, "location")[:_MOST_PLACES]:
        if text(entry, "status") not in ("planned", "reserved"):
            reference = child(entry, "location")
            found = resource.directory.resolve(reference, resource.element)
            names = [text(found, "name"), text(reference, "display"), identity(found) or ""]
            span = child(entry, "period")
            locations.append(_Location(start_of(span) or began or 0, span, names))
    locations.sort(key=lambda location: location.start)
    at_the_start = [location for location in locations if began is None or location.start <= began]
    first_place = at_the_start[-1].names if at_the_start else []
    return first_place, locations[len(at_the_start) :]


def links(resource: Resource, translator: Translator) -> Iterator[Item]:
    """Yield a Patient's merges with other Patients, and an Encounter's link to the one that it is part of."""
    element = resource.element
    mapping = resource.mapping
    lookup = partial(follow, element)
    authority = mapping.source.assigning_authority
    # If the site keeps its patient ids somewhere else, the ids in a link are not those of its events.
    has_usual_ids = "patient_id" not in mapping.source.fields
    patient = identity(resource.patient(), authority)
    stamp = None
    if "link" in element or "partOf" in element:
        stamp = time_of(child(element, "meta"), "lastUpdated")

    merges = children(element, "link") if translator.takes_links("merged_from", lookup) else []
    for link in merges:
        if text(link, "type") in ("replaced-by", "replaces"):
            other = identity(resource.directory.resolve(child(link, "other"), element), authority)
            if patient and other and has_usual_ids:
                yield from mapping.links({"patient_id": patient, "merged_from": other, "time": stamp})
            else:
                yield Unread(mapping.feed, "merge")

    if "partOf" in element and patient and has_usual_ids and translator.takes_links("part_of", lookup):
        encounters = {"encounter_id": identity(element), "part_of": identity(resource.resolve("partOf"))}
        time = time_of(element, "period") or stamp
        if all(encounters.values()) and time and text(element, "status") != "entered-in-error":
            yield from mapping.links(encounters | {"patient_id": patient, "time": time})
