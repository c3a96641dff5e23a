"""What each kind of FHIR R4 resource states."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from calwatch.errors import InputError
from calwatch.events.inputs import UnreadReason
from calwatch.formats.clinical.fhir_elements import (
    Directory,
    Element,
    child,
    children,
    codings,
    identity,
    result_of,
    text,
    time_of,
)
from calwatch.formats.clinical.results import Result
from calwatch.formats.clinical.statements import Finality, Statement, withdrawal
from calwatch.formats.json_text import follow
from calwatch.formats.mapping import FeedMapping

_OBSERVATION_STATUS = {
    "registered": Finality.PENDING,
    "preliminary": Finality.PRELIMINARY,
    "final": Finality.FINAL,
    "unknown": Finality.FINAL,
    "amended": Finality.CORRECTED,
    "corrected": Finality.CORRECTED,
    "cancelled": Finality.VOID,
    "entered-in-error": Finality.WRONG,
}
_TREATMENT_STATUS = {
    "preparation": Finality.PENDING,
    **dict.fromkeys(("in-progress", "on-hold", "unknown"), Finality.PRELIMINARY),
    **dict.fromkeys(("completed", "stopped", "not-done"), Finality.FINAL),
    "entered-in-error": Finality.WRONG,
}
_VERIFICATION_STATUS = {
    **dict.fromkeys(("unconfirmed", "provisional", "differential"), Finality.PENDING),
    "confirmed": Finality.FINAL,
    **dict.fromkeys(("refuted", "entered-in-error"), Finality.WRONG),
}
_ENCOUNTER_STATUS = {
    "planned": Finality.PENDING,
    **dict.fromkeys(("arrived", "triaged", "in-progress", "onleave"), Finality.PRELIMINARY),
    **dict.fromkeys(("finished", "unknown"), Finality.FINAL),
    "cancelled": Finality.VOID,
    "entered-in-error": Finality.WRONG,
}
_OVER = {"resolved", "inactive", "remission"}
_PARTIAL_DATE = re.compile(r"\d{4}(-\d\d)?")
_TIMES = {
    "Encounter": ("period.start", "period"),
    "RiskAssessment": ("occurrence[x]", "occurrenceDateTime", "occurrencePeriod"),
    "Observation": ("effective[x]", "effectiveDateTime", "effectiveInstant", "effectivePeriod"),
    "MedicationAdministration": ("effective[x]", "effectiveDateTime", "effectivePeriod"),
    "Procedure": ("performed[x]", "performedDateTime", "performedPeriod"),
    "Condition": ("onset[x] or recordedDate", "onsetDateTime", "onsetPeriod", "recordedDate"),
    "Patient": ("deceasedDateTime", "deceasedDateTime"),
}


@dataclass(frozen=True)
class Resource:
    """One resource, as one feed reads it. A method returns None if the subject is not a patient."""

    element: Element
    url: str
    directory: Directory
    mapping: FeedMapping

    def resolve(self, name: str) -> Element:
        return self.directory.resolve(child(self.element, name), self.element)

    def risk_assessment(self, prediction: Element) -> Statement | None:
        value, is_range = prediction.get("probabilityDecimal"), "probabilityRange" in prediction
        result = Result("prediction.probabilityDecimal", value, is_bound=is_range)
        return self._statement(self._finality(_OBSERVATION_STATUS), result)

    def observation(self, part: Element) -> Statement | None:
        """`part` is the Observation itself, or one of its components."""
        finality, result = self._finality(_OBSERVATION_STATUS), result_of(part)
        if not any(name.startswith("value") for name in part):
            if "dataAbsentReason" in part and finality not in (Finality.PENDING, Finality.WRONG):
                finality = Finality.VOID
            elif self.mapping.feed == "outcomes" and not {"component", "hasMember", "interpretation"} & {
                *part
            }:
                result = replace(result, value=True)  # The code is itself the finding.
        return self._statement(finality, result)

    def treatment(self) -> Statement | None:
        status = text(self.element, "status")
        # In a MedicationAdministration, statusReason says why the dose was not given.
        is_held = status == "on-hold" and "statusReason" in self.element and self._kind != "Procedure"
        # Releases before R4 say it with a flag.
        is_denied = any(self.element.get(flag) is True for flag in ("notGiven", "notDone", "wasNotGiven"))
        given = status != "not-done" and not (is_held or is_denied)
        statement = self._statement(self._finality(_TREATMENT_STATUS), Result("status", given))
        if statement and not given and statement.time is None:
            return replace(statement, finality=Finality.VOID)
        return statement

    def condition(self) -> Statement | None:
        said = [coding.code.lower() for coding in codings(child(self.element, "verificationStatus"))]
        known = [_VERIFICATION_STATUS[code] for code in said if code in _VERIFICATION_STATUS]
        if not known and self.element.get("verificationStatus"):
            raise InputError("verificationStatus: not one that FHIR R4 defines")
        statement = self._statement(known[0] if known else Finality.FINAL, Result("code", True))
        if not statement or statement.finality is not Finality.FINAL or statement.unread:
            return statement
        if not {"onsetDateTime", "onsetPeriod"} & {*self.element} and (reason := self._why_no_onset()):
            return _unread(statement, reason)
        return statement if statement.time else self._at_its_encounter(statement)

    def move(self, name: str, period: Element, end: str = "start") -> Statement | None:
        """An Encounter's admission, transfer or discharge, at one end of a period."""
        finality = self._finality(_ENCOUNTER_STATUS)
        if not (statement := self._statement(finality, Result("status", True))):
            return None
        time = time_of(period, end)
        if end == "end" and finality is not Finality.WRONG and (finality is not Finality.FINAL or not time):
            # An end is only planned until the stay is over, and a later version may take a discharge back.
            if not self._is_a_later_version:
                return None
            statement, time = replace(statement, finality=Finality.VOID), None
        event_id = statement.event_id and f"{statement.event_id}/{name}"
        return replace(statement, time=time, event_id=event_id)

    def no_death(self, read: Callable[[], Statement | None]) -> Statement | None:
        """For a monitor of deaths alone, any other discharge matters only as the correction of one."""
        return withdrawal(read()) if self._is_a_later_version else None

    def _why_no_onset(self) -> UnreadReason | None:
        """Why the time at which a Condition was recorded is not when it began, if it is not."""
        element = self.element
        recorded, abated = (text(element, name)[:10] for name in ("recordedDate", "abatementDateTime"))
        is_over = any(each.code in _OVER for each in codings(child(element, "clinicalStatus")))
        if abated and abated < recorded[: len(abated)]:
            return "history"
        if {"onsetAge", "onsetRange", "onsetString"} & {*element}:
            return "history" if is_over else "vague_onset"
        kinds = {each.code for category in children(element, "category") for each in codings(category)}
        return "vague_onset" if is_over and not abated and "problem-list-item" in kinds else None

    def _at_its_encounter(self, statement: Statement) -> Statement:
        side, period = self.mapping.source.diagnosis_time, child(self._encounter(), "period")
        if not (side and period):
            advice = (
                "its Encounter is not at hand" if side else "diagnosis_time can take that of its Encounter"
            )
            return replace(statement, time_place=f"{statement.time_place} ({advice})")
        time = time_of(period, "start" if side == "admission" else "end")
        return replace(statement, time=time) if time else _unread(statement, "undated")

    def death(self) -> Statement | None:
        if "deceasedDateTime" in self.element or self.element.get("deceasedBoolean") is True:
            return self._statement(Finality.FINAL, Result("deceased[x]", True))
        # A later version of a living patient may be taking back a death.
        return self._statement(Finality.VOID, Result("deceased[x]")) if self._is_a_later_version else None

    @property
    def _is_a_later_version(self) -> bool:
        return text(child(self.element, "meta"), "versionId") != "1" and "meta" in self.element

    @property
    def _kind(self) -> str:
        return text(self.element, "resourceType")

    def _finality(self, statuses: dict[str, Finality]) -> Finality:
        if (status := text(self.element, "status")) not in statuses:
            raise InputError("status: is missing, or not one that FHIR R4 defines")
        return statuses[status]

    def _statement(self, finality: Finality, result: Result) -> Statement | None:
        patient = self.patient()
        if finality is Finality.PENDING or patient.get("resourceType") not in ("Patient", ""):
            return None
        authority = self.mapping.source.assigning_authority
        patient_id = identity(patient, authority)
        if patient_id is None and "patient_id" not in self.mapping.source.fields:
            if finality is Finality.VOID:
                return None
            raise InputError(
                "subject: " + (f"has no identifier of {authority}" if authority else "is missing")
            )
        encounter = self._encounter()
        if "part_of" in self.mapping.places:
            encounter = self.directory.outermost(encounter)
        meta, (time_place, *time_names) = child(self.element, "meta"), _TIMES[self._kind]
        version = text(meta, "versionId")
        partial = self._partial_date(time_names)
        statement = Statement(
            finality,
            patient_id,
            None if partial else time_of(self.element, *time_names),
            time_place,
            result,
            encounter_id=identity(encounter) if encounter.get("resourceType") in ("Encounter", "") else None,
            event_id=self._event_id(),
            stamp=time_of(meta, "lastUpdated") or time_of(self.element, "issued"),
            version=int(version) if version.isdecimal() and len(version) < 5 else 0,
            # Servers put the id of each request after a #.
            producer=text(meta, "source").partition("#")[0],
        )
        if not partial or finality in (Finality.VOID, Finality.WRONG):
            return statement
        is_old = text(self.element, "recordedDate")[: len(partial)] > partial
        return _unread(statement, "history" if is_old else "vague_onset")

    def _partial_date(self, names: list[str]) -> str | None:
        """A year or a month alone, where a patient's history is told."""
        if self._kind not in ("Condition", "Procedure", "Patient"):
            return None
        said = (text(child(self.element, name), "start") or text(self.element, name) for name in names)
        first = next(filter(None, said), "")
        return first if _PARTIAL_DATE.fullmatch(first) else None

    def _encounter(self) -> Element:
        if self._kind == "Encounter":
            return self.directory.resolve({"reference": self.url}, {}) | self.element
        return self.resolve("encounter" if "encounter" in self.element else "context")

    def patient(self) -> dict[str, Any]:
        if self._kind != "Patient":
            return self.resolve("subject")
        return self.directory.resolve({"reference": self.url}, {}) | self.element

    def _event_id(self) -> str | None:
        if "event_id" in self.mapping.source.fields:
            place = self.mapping.source.place("event_id")
            own = self.mapping.read("event_id", follow(self.element, place)) if place else None
        else:
            known = (i for i in children(self.element, "identifier") if text(i, "value"))
            identifier = next((f"{text(i, 'system')}|{text(i, 'value')}" for i in known), "")
            own = text(self.element, "id") or identifier or self.url
        return f"{self._kind}/{own}" if own else None


def _unread(statement: Statement, reason: UnreadReason) -> Statement:
    """It also withdraws any earlier version that was taken for an event."""
    return replace(statement, finality=Finality.VOID, time=None, unread=reason)
