"""What HL7 v2 says of a patient and a visit: deaths, admissions, transfers, discharges, diagnoses, merges."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from calwatch.errors import InputError
from calwatch.events.inputs import Item, Unread
from calwatch.formats.clinical.codings import in_words
from calwatch.formats.clinical.hl7_statements import Context, first_code, instant
from calwatch.formats.clinical.results import Result
from calwatch.formats.clinical.statements import DEATH, Candidate, Finality, Statement, Translator, withdrawal
from calwatch.formats.clinical.stays import Move, lists_stays, stay_codes

# Table 0112, with the billing codes for a death under hospice care.
_EXPIRED = {"20", "40", "41", "42"}
_UPDATES = ("A08", "A31", "A13")
_MOVES: dict[str, Move] = {
    **dict.fromkeys(("A01", "A04", "A06", "A11"), "admission"),
    **dict.fromkeys(("A02", "A12"), "transfer"),
    **dict.fromkeys(("A03", "A08", "A13"), "discharge"),
}
_CANCELS = ("A11", "A12", "A13")
_TIMES = {"admission": ("PV1-44",), "transfer": (), "discharge": ("PV1-45",)}
_MERGES = ("A18", "A30", "A34", "A36", "A39", "A40", "A47")
_FORMER_PLACE = {"PID-2": "MRG-4", "PID-18": "MRG-3", "PID-3": "MRG-1"}


def _trigger(context: Context) -> str:
    return (context.lookup("MSH-9.2") or context.lookup("EVN-1") or "") * (context.lookup("MSH-9") == "ADT")


def _has_expired(context: Context) -> bool:
    """Whether this visit ended in death."""
    if disposition := context.lookup("PV1-36"):
        return disposition in _EXPIRED
    return _trigger(context) == "A03" and context.lookup("PID-30") == "Y"


def death(context: Context) -> Statement | None:
    """From PID. Every later message repeats that, whichever visit it is about."""
    pid, trigger = context.segments["PID"], _trigger(context)
    time, indicator = context.time("PID-29"), context.lookup("PID-30")
    is_cleared = not time and indicator != "Y" and (pid.is_null(29) or pid.is_null(30))
    # Only an update of the patient can take a death back: every result may say N.
    if (indicator == "N" or is_cleared) and trigger in _UPDATES:
        finality = Finality.VOID
    elif indicator != "N" and (
        time or (indicator == "Y" and trigger and not _is_dated_by_discharge(context))
    ):
        finality = Finality.FINAL
    else:
        return None
    said = context.statement(
        finality, time, "PID-29", Result("PID-30", True), ["death"], context.time("MSH-7")
    )
    is_of_the_visit = _has_expired(context) or (trigger == "A03" and not context.lookup("PV1-36"))
    return said if is_of_the_visit else replace(said, encounter_id=None)


def _is_dated_by_discharge(context: Context) -> bool:
    has_time = context.lookup("PV1-45") or (_trigger(context) == "A03" and "EVN" in context.segments)
    return bool(has_time) and _has_expired(context)


def moves(context: Context, translator: Translator) -> Iterator[Candidate]:
    trigger = _trigger(context)
    if not (move := _MOVES.get(trigger)) or (trigger == "A08" and not context.lookup("PV1-45")):
        return
    kind, place, disposition = (context.lookup(each) or "" for each in ("PV1-2", "PV1-3", "PV1-36"))
    is_inpatient = kind == "I" or (not kind and trigger != "A04")
    names = stay_codes(move, kind, disposition * (move == "discharge"), place, is_inpatient=is_inpatient)
    # An update or a cancellation stands for the event that it is about.
    names += in_words({"A08": "A03", "A11": "A01", "A12": "A02", "A13": "A03"}.get(trigger, trigger))
    if move == "discharge" and _is_dated_by_discharge(context) and not context.lookup("PID-29"):
        names += DEATH
    read = partial(_move, context, move, trigger)
    if lists_stays(context.mapping.book) or translator.spellings.of(names):
        yield names, read
    elif trigger in _UPDATES and translator.spellings.of(DEATH):
        yield names, lambda: withdrawal(read())


def _move(context: Context, move: Move, trigger: str) -> Statement:
    # In a change from outpatient to inpatient, PV1-44 may still be the time of arrival.
    places = (*_TIMES[move] * (trigger != "A06"), "EVN-6", "EVN-2")
    time, visit = context.time(*places), context.lookup("PV1-19") or ""
    identity = [move, visit, *[instant(time)] * (move == "transfer" or not visit)]
    finality = (
        Finality.WRONG if trigger in _CANCELS else Finality.CORRECTED if trigger == "A08" else Finality.FINAL
    )
    result = Result("MSH-9", True)
    return context.statement(finality, time, " or ".join(places), result, identity, context.time("MSH-7"))


def diagnosis(context: Context) -> Statement | None:
    """A working diagnosis is only provisional."""
    dg1, side = context.segments["DG1"], context.mapping.source.diagnosis_time
    if dg1.get(6) == "W":
        return None
    side = "admission" if dg1.get(26) == "Y" or (side and dg1.get(6) == "A") else side
    time = context.time("DG1-5", *{"admission": ["PV1-44"], "discharge": ["PV1-45"], None: []}[side])
    visit, finality = context.lookup("PV1-19"), Finality.WRONG if dg1.get(21) == "D" else Finality.FINAL
    # Its type is part of its identity, so that the final diagnosis does not move the admitting one.
    identity = ["DG1", visit or instant(time), first_code(dg1, 3), dg1.get(6), instant(context.time("DG1-5"))]
    said = context.statement(finality, time, "DG1-5", Result("DG1-3", True), identity, context.time("MSH-7"))
    if time or finality is Finality.WRONG:
        return said
    # It will be repeated at the discharge.
    return (
        None
        if side == "discharge"
        else replace(said, finality=Finality.VOID, event_id=None, unread="undated")
    )


def links(context: Context, translator: Translator) -> Iterator[Item]:
    """From MRG. Other triggers have one too, when they move a visit or an account between two patients."""
    mapping, trigger = context.mapping, _trigger(context)
    if trigger in _MERGES and translator.takes_links("merged_from", context.lookup):
        if former := _former_id(context):
            time = context.time("EVN-6", "EVN-2", "MSH-7")
            yield from mapping.links(
                {"patient_id": context.patient_id(), "merged_from": former, "time": time}
            )
        else:
            yield Unread(mapping.feed, "merge")
    visits = {"encounter_id": context.lookup("MRG-5"), "part_of": context.lookup("PV1-19")}
    is_renumbered = trigger in ("A06", "A07", "A42", "A50") and "encounter_id" not in mapping.source.fields
    if is_renumbered and all(visits.values()) and translator.takes_links("part_of", context.lookup):
        time = context.time("EVN-6", "EVN-2", "MSH-7")
        yield from mapping.links(visits | {"patient_id": context.patient_id(), "time": time})


def _former_id(context: Context) -> str | None:
    if place := context.mapping.source.place("patient_id"):
        field, dot, component = place.replace(".", "-", place[3] == ".").partition(".")
        return context.lookup(_FORMER_PLACE.get(field, "") + dot + component)
    try:
        return context.identifier("MRG", 1)
    except InputError:
        return None
