"""What each kind of FHIR R4 resource states."""

from dataclasses import dataclass, replace
from typing import Any

from calwatch.errors import InputError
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
from calwatch.formats.clinical.statements import Finality, Statement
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
_TIMES = {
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
        given = status != "not-done" and not is_held
        statement = self._statement(self._finality(_TREATMENT_STATUS), Result("status", given))
        if statement and not given and statement.time is None:
            return replace(statement, finality=Finality.VOID)
        return statement

    def condition(self) -> Statement | None:
        said = [coding.code.lower() for coding in codings(child(self.element, "verificationStatus"))]
        known = [_VERIFICATION_STATUS[code] for code in said if code in _VERIFICATION_STATUS]
        if not known and self.element.get("verificationStatus"):
            raise InputError("verificationStatus: not one that FHIR R4 defines")
        return self._statement(known[0] if known else Finality.FINAL, Result("code", True))

    def death(self) -> Statement | None:
        if "deceasedDateTime" in self.element or self.element.get("deceasedBoolean") is True:
            return self._statement(Finality.FINAL, Result("deceased[x]", True))
        # A later version of a living patient may be taking back a death.
        is_later = text(child(self.element, "meta"), "versionId") != "1" and "meta" in self.element
        return self._statement(Finality.VOID, Result("deceased[x]")) if is_later else None

    @property
    def _kind(self) -> str:
        return text(self.element, "resourceType")

    def _finality(self, statuses: dict[str, Finality]) -> Finality:
        if (status := text(self.element, "status")) not in statuses:
            raise InputError("status: is missing, or not one that FHIR R4 defines")
        return statuses[status]

    def _statement(self, finality: Finality, result: Result) -> Statement | None:
        patient = self._patient()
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
        encounter = self.resolve("context" if self._kind == "MedicationAdministration" else "encounter")
        meta, (time_place, *time_names) = child(self.element, "meta"), _TIMES[self._kind]
        version = text(meta, "versionId")
        return Statement(
            finality,
            patient_id,
            time_of(self.element, *time_names),
            time_place,
            result,
            encounter_id=identity(encounter) if encounter.get("resourceType") in ("Encounter", "") else None,
            event_id=self._event_id(),
            stamp=time_of(meta, "lastUpdated") or time_of(self.element, "issued"),
            version=int(version) if version.isdecimal() and len(version) < 5 else 0,
            # Servers put the id of each request after a #.
            producer=text(meta, "source").partition("#")[0],
        )

    def _patient(self) -> dict[str, Any]:
        if self._kind != "Patient":
            return self.resolve("subject")
        return self.directory.resolve({"reference": self.url}, {}) | self.element

    def _event_id(self) -> str | None:
        if "event_id" in (fields := self.mapping.source.fields):
            place = fields["event_id"]
            own = self.mapping.read("event_id", follow(self.element, place)) if place else None
        else:
            known = (i for i in children(self.element, "identifier") if text(i, "value"))
            identifier = next((f"{text(i, 'system')}|{text(i, 'value')}" for i in known), "")
            own = text(self.element, "id") or identifier or self.url
        return f"{self._kind}/{own}" if own else None
