"""Admissions, transfers and discharges in ADT messages, and their cancellations."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache, partial

from calwatch.errors import InputError
from calwatch.events.codes import CodeBook
from calwatch.events.inputs import Item
from calwatch.events.times import Day
from calwatch.formats.clinical.codings import Codings, in_words
from calwatch.formats.clinical.hl7.amending import amendment
from calwatch.formats.clinical.hl7.deaths import (
    is_dated_by_discharge,
    is_stamped_after_a_fatal_discharge,
    says_whether_dead,
)
from calwatch.formats.clinical.hl7.statements import Context, instant
from calwatch.formats.clinical.hl7.visits import TIMES_OF_THE_VISIT, in_utc, trigger_of, unread_for, visit_of
from calwatch.formats.clinical.refusing import FaultyStatement
from calwatch.formats.clinical.results import Result
from calwatch.formats.clinical.site_tables import DISPOSITION, PATIENT_CLASS
from calwatch.formats.clinical.statements import DEATH, Finality, Statement, withdrawal
from calwatch.formats.clinical.stays import HL7_CODES, Move, SiteValue, StayMove, lists_stays
from calwatch.formats.clinical.translator import Translator

# The move that each trigger states, updates or cancels.
_MOVES: dict[str, Move] = {
    **dict.fromkeys(("A01", "A04", "A06", "A11"), "admission"),
    **dict.fromkeys(("A02", "A07", "A12", "A17"), "transfer"),
    **dict.fromkeys(("A03", "A08", "A13"), "discharge"),
}
_CANCELS = ("A11", "A12", "A13")
# The triggers that a monitor may list as codes. An update or a cancellation has that of what it is about.
_CODES = {"A08": "A03", "A11": "A01", "A12": "A02", "A13": "A03"} | {
    trigger: trigger for trigger in ("A01", "A02", "A03", "A04", "A06")
}
# These say that the patient is not admitted.
_NOT_ADMITTED = ("A04", "A07")
# A time so close to that of its message may be when the cancellation was made, and not the cancelled move.
_AT_ONCE = timedelta(minutes=5)


def moves(
    context: Context, translator: Translator, *, keeps_ward: bool = False
) -> Iterator[Item | FaultyStatement]:
    """Yield what the PV1 in force gives, if it matters to the feed's monitors.

    `keeps_ward` says that the message is a swap between two beds of one ward.
    """
    trigger = trigger_of(context)
    if trigger not in _MOVES or (trigger == "A08" and not context.lookup("PV1-45")):
        return
    # A change of class moves the patient too, if the place that they have left is another.
    changes_ward = context.lookup("PV1-3") and context.lookup("PV1-6") not in (None, context.lookup("PV1-3"))
    if trigger == "A07" and not changes_ward:
        return
    keeps_ward |= trigger == "A17" and context.lookup("PV1-6") == context.lookup("PV1-3")
    move = _PatientMove(context, translator, trigger, _MOVES[trigger], keeps_ward)
    if trigger in _CANCELS:
        yield from move.cancellation()
        return
    stated = [move]
    if trigger == "A06" and changes_ward:
        stated.append(_PatientMove(context, translator, trigger, "transfer", keeps_ward=False))
    for stated_move in stated:
        yield from stated_move.events()
    # An A12 cancels a transfer or a swap, and never a change of class.
    if trigger != "A07" and any(_may_be_listed(context.mapping.book, other.move) for other in stated):
        with suppress(InputError):  # A faulty move that is listed has been refused above.
            yield from move.entry(stated)


@lru_cache(64)
def _may_be_listed(book: CodeBook, move: Move) -> bool:
    """Tell whether some move of this kind could have a listed code."""
    codes = [code for trigger, code in _CODES.items() if _MOVES[trigger] == move]
    if move == "discharge":
        codes += [text for coding in DEATH for text in (coding.code, str(coding))]
    beginnings = [name.partition("*")[0] for name in book.names]
    is_named = any(start.startswith(move) or move.startswith(start) for start in beginnings)
    return is_named or any(map(book.matching, codes))


@lru_cache(64)
def _is_listed_as_icd(book: CodeBook, trigger: str) -> bool:
    """Tell whether a trigger is listed only as the ICD category of the same name.

    It is so in a pattern such as "A04*", and in a list that has a code under it or another category.
    """
    category = trigger.lower()
    names = book.matching(trigger)
    triggers = "|".join(_CODES).lower()
    icd_code = re.compile(rf"{category}\.?\d+|(?!{triggers})[a-z]\d\d")
    lists = (listed for listed in book.lists if category in listed)
    is_among_icd_codes = all(any(map(icd_code.fullmatch, listed)) for listed in lists)
    return bool(names) and all(name.startswith(category) for name in names) and is_among_icd_codes


class _PatientMove:
    """One move that a message states or cancels."""

    def __init__(self, context: Context, translator: Translator, trigger: str, move: Move, keeps_ward: bool):
        self.move = move
        self._context = context
        self._translator = translator
        self._trigger = trigger
        patient_class = context.site_value(PATIENT_CLASS, "PV1-2")
        if not patient_class.codes and trigger not in _NOT_ADMITTED:
            patient_class = SiteValue(meaning="inpatient")
        self._stay_move = StayMove(
            move,
            HL7_CODES,
            patient_class,
            places=() if keeps_ward else (context.lookup("PV1-3") or "",),
            disposition=context.site_value(DISPOSITION, "PV1-36") if move == "discharge" else SiteValue(),
            may_be_inpatient=trigger not in _NOT_ADMITTED,
        )
        self._is_registration = trigger == "A04" and patient_class.meaning != "inpatient"
        # In a change from outpatient to inpatient, PV1-44 may still be the time of arrival.
        of_the_visit = () if trigger == "A06" or move == "transfer" else (TIMES_OF_THE_VISIT[move],)
        self._time_places = (*of_the_visit, "EVN-6", "EVN-2")

    def events(self) -> Iterator[Item | FaultyStatement]:
        """Yield the move's events, and what an unknown value keeps from being one."""
        context = self._context
        translator = self._translator
        names = self._names()
        events = partial(translator.events, names, lookup=context.lookup, covariate=context.lookup)
        if lists_stays(context.mapping.book) or translator.spellings.of(names):
            yield from events(self._statement)
        elif self._trigger == "A08" and translator.spellings.of(DEATH):
            # The discharge that it updates may have been a death.
            yield from events(lambda: withdrawal(self._statement()))
        for doubt in self._stay_move.doubts():
            if doubt.reason != "disposition" or not says_whether_dead(context):
                yield from unread_for(context, doubt, names)

    def entry(self, stated: list["_PatientMove"]) -> list[Item]:
        """Note that the move was made, listed or not. To cancel it is to cancel all that are `stated`."""
        time = self._context.time(*self._time_places)
        if time is None:
            return []
        identities = [move._identity(time) for move in stated]
        mark = "" if self._is_registration else self._mark("PV1-6")
        return amendment(self._context, self._translator, "move", self.move, time, identities, mark=mark)

    def cancellation(self) -> Iterator[Item | FaultyStatement]:
        """Yield the amendment that takes back a move. The join finds out which."""
        context = self._context
        book = context.mapping.book
        takes_in_transfers = self.move == "admission" and _may_be_listed(book, "transfer")
        if not (_may_be_listed(book, self.move) or takes_in_transfers):
            return
        try:
            yield from self._cancellation()
        except InputError as error:
            if self._translator.spellings.of(self._names()) and context.mapping.admits(context.lookup):
                yield FaultyStatement(str(error), [])

    def _cancellation(self) -> Iterator[Item | FaultyStatement]:
        context = self._context
        stated = context.time(*self._time_places)
        if not context.lookup("MSH-7"):
            # With no stamp to put the messages in order, a retraction must outrank every other version.
            yield from self._translator.events(self._names(), self._statement, context.lookup, context.lookup)
        time = stated or context.time("MSH-7")
        if time is None:
            return
        # A visit has one admission and one discharge, so its number says which, whatever the time.
        is_known_by_visit = self.move != "transfer" and visit_of(context)
        says_when = not is_known_by_visit and self._is_time_of_the_move(time)
        if is_known_by_visit:
            time = context.time("EVN-2", "MSH-7") or time
        # Two cancellations in one minute differ in their places, or if they have none in their control ids.
        places = context.whole("PV1-3") + context.whole("PV1-6") or context.lookup("MSH-10")
        yield from amendment(
            context,
            self._translator,
            "cancel_at" if says_when else "cancel",
            self.move,
            time,
            [self._identity(stated)],
            mark=self._mark("PV1-3"),
            key=f"{instant(time)}|{places if self.move == 'transfer' else ''}",
            not_before=None if says_when else self._start_of_unnumbered_visit(),
        )

    def _is_time_of_the_move(self, time: datetime) -> bool:
        """Tell whether a cancellation's time is surely that of the cancelled move, and not its own."""
        context = self._context
        if self.move == "admission" and context.lookup("PV1-44"):
            return True
        own_times = filter(None, (context.time("EVN-2"), context.time("MSH-7")))
        return all(abs(in_utc(context, made) - in_utc(context, time)) > _AT_ONCE for made in own_times)

    def _start_of_unnumbered_visit(self) -> datetime | None:
        """Return the time before which a move is of an earlier visit, if no number tells the visits apart."""
        if self.move == "admission" or visit_of(self._context):
            return None
        admitted = self._context.time("PV1-44")
        # A discharge may have only a date, which begins before an admission on that day.
        return Day.of(admitted) if admitted and self.move == "discharge" else admitted

    def _mark(self, place_of_ward: str) -> str:
        """Return what a move has in common with its cancellation, beside its time.

        For a transfer that is the ward which the patient leaves, and is then back in.
        """
        context = self._context
        if self.move == "transfer":
            return context.lookup(place_of_ward) or ""
        return visit_of(context) or context.lookup("PV1-44") or ""

    def _names(self) -> Codings:
        context = self._context
        names = self._stay_move.codings()
        code = _CODES.get(self._trigger, "")
        if self.move == _MOVES[self._trigger] and not _is_listed_as_icd(context.mapping.book, code):
            names += in_words(code)
        return names + DEATH if self.move == "discharge" and self._dates_a_death() else names

    def _dates_a_death(self) -> bool:
        """Tell whether the discharge is a death, for which PID-29 has no time or a later one."""
        context = self._context
        if not context.lookup("PID-29"):
            return is_dated_by_discharge(context)
        with suppress(InputError):  # A faulty time is refused with its own statement.
            return is_stamped_after_a_fatal_discharge(context, context.time(*self._time_places))
        return False

    def _identity(self, time: datetime | None) -> list[str]:
        """Return what the move has in its `event_id`, which its corrections and cancellations share."""
        visit = self._context.lookup("PV1-19") or ""
        # The admission that may follow a registration is a second event, and no correction of it.
        identity = ["registration" if self._is_registration else self.move, visit]
        if self.move == "transfer" or not visit:
            identity.append(instant(time))  # Nothing else tells it from the patient's other such moves.
        if self.move == "transfer" and self._trigger in ("A06", "A07"):
            identity.append(self._trigger)
        return identity

    def _statement(self) -> Statement:
        context = self._context
        time = context.time(*self._time_places)
        places = " or ".join(self._time_places)
        result = Result("MSH-9", True)
        stamp = context.time("MSH-7")
        statement = context.statement(Finality.FINAL, time, places, result, self._identity(time), stamp)
        if self._trigger in _CANCELS:
            return replace(statement, finality=Finality.WRONG)
        if self.move == "transfer" and not self._translator.spellings.of(self._names()):
            # Of two transfers with one time and one stamp, the listed one stands, and not one by chance.
            return replace(statement, finality=Finality.PRELIMINARY)
        return replace(statement, finality=Finality.CORRECTED) if self._trigger == "A08" else statement
