"""FHIR R4 resources and Bundles."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

from calwatch.errors import InputError
from calwatch.events.inputs import MAX_COVARIATES, Event, match_key
from calwatch.formats.clinical.codings import Coding, Codings
from calwatch.formats.clinical.fhir_elements import (
    Directory,
    Element,
    child,
    children,
    codings,
    entries,
    identity,
    result_of,
    text,
)
from calwatch.formats.clinical.fhir_statements import Resource
from calwatch.formats.clinical.statements import DEATH, Decoded, Finality, Statement, Translator
from calwatch.formats.json_text import follow
from calwatch.formats.mapping import FeedMapping

Facts = Iterator[tuple[Codings, Callable[[], Statement | None]]]


class FhirReader:
    """Reads the resources of one topic or file, for the feeds that share it."""

    def __init__(self, mappings: Sequence[FeedMapping]) -> None:
        self._translators = [Translator(mapping, mappings) for mapping in mappings]

    def read(self, document: Element, directory: Directory | None = None) -> Iterator[Decoded]:
        """What each resource decodes to. References resolve in `directory`, or else in the document."""
        directory = directory or Directory([document])
        for place, element, url in entries(document):
            try:
                yield Decoded(self._events(element, url, directory))
            except InputError as error:
                yield Decoded([], f"{place}{error}")

    def _events(self, element: Element, url: str, directory: Directory) -> list[Event]:
        kind = text(element, "resourceType")
        if not kind:
            raise InputError("resourceType: is missing, so this is not a FHIR resource")
        events: list[Event] = []
        lookup, covariate = partial(follow, element), cache(partial(_covariate, element))
        for translator in self._translators:
            if facts := _FACTS.get((translator.mapping.feed, kind)):
                try:
                    for names, read in facts(
                        Resource(element, url, directory, translator.mapping), translator
                    ):
                        events += translator.events(names, read, lookup, covariate)
                except InputError as error:
                    raise InputError(f"{kind}.{error}") from None
        return events


def _covariate(element: Element, place: str) -> object:
    """The value of the component with this code, or else what is at this path."""
    for component in children(element, "component"):
        names = codings(child(component, "code"))
        if any(match_key(place) in (match_key(name.code), match_key(str(name))) for name in names):
            return result_of(component).as_covariate()
    return follow(element, place)


def _as_part(read: Callable[[], Statement | None], names: Codings) -> Statement | None:
    """One of several statements in a resource, which must not replace the others."""
    statement = read()
    if statement is None or statement.event_id is None:
        return statement
    return replace(statement, event_id=f"{statement.event_id}/{min(names).code}")


def _risks(resource: Resource, translator: Translator) -> Facts:
    element, mapping = resource.element, resource.mapping
    model = codings(child(element, "method")) + codings(child(element, "code"))
    if "model" in mapping.constants:
        model = (Coding("", mapping.constants["model"]),)
    predictions = children(element, "prediction")
    if len(predictions) < 2:
        only = predictions[0] if predictions else {}
        yield model + codings(child(only, "outcome")), partial(resource.risk_assessment, only)
        return
    by_outcome: dict[tuple[str, ...], list[Element]] = {}
    for prediction in predictions:
        if named := translator.spellings.of(codings(child(prediction, "outcome"))):
            by_outcome.setdefault(named, []).append(prediction)
    for group in by_outcome.values():
        names = codings(child(group[0], "outcome"))
        yield names, partial(_as_part, partial(_only_risk, resource, group), names)
    # A monitor that names the method means the entry about its own outcome.
    models = set(map(match_key, translator.spellings.of(model)))
    outcomes = {
        match_key(c) for m in mapping.monitors if match_key(m.model) in models for c in m.outcome.codes
    }
    about = [
        prediction
        for prediction in predictions
        if any(
            {match_key(c.code), match_key(str(c))} & outcomes for c in codings(child(prediction, "outcome"))
        )
    ]
    yield model, partial(_only_risk, resource, about or predictions)


def _only_risk(resource: Resource, predictions: list[Element]) -> Statement | None:
    statement = resource.risk_assessment(predictions[0])
    if len(predictions) > 1 and statement and statement.finality not in (Finality.WRONG, Finality.VOID):
        raise InputError(
            f"prediction: {len(predictions)} entries could be the model's risk; one must stand out"
        )
    return statement


def _observations(resource: Resource, translator: Translator) -> Facts:
    components = children(resource.element, "component")
    if len(components) > MAX_COVARIATES:
        raise InputError(f"component: there are more than {MAX_COVARIATES:,}")
    yield codings(child(resource.element, "code")), partial(resource.observation, resource.element)
    for component in components:
        if translator.spellings.of(names := codings(child(component, "code"))):
            yield names, partial(_as_part, partial(resource.observation, component), names)


def _medications(resource: Resource, _: Translator) -> Facts:
    medication = resource.resolve("medicationReference")
    names = codings(child(resource.element, "medicationCodeableConcept")) + codings(child(medication, "code"))
    for ingredient in children(medication, "ingredient"):
        names += codings(child(ingredient, "itemCodeableConcept"))
    # On a topic the Medication is out of reach, so a monitor can name the reference itself.
    if own := identity(medication):
        names += (Coding("", f"Medication/{own}"),)
    yield names, resource.treatment


def _procedures(resource: Resource, _: Translator) -> Facts:
    yield codings(child(resource.element, "code")), resource.treatment


def _conditions(resource: Resource, _: Translator) -> Facts:
    yield codings(child(resource.element, "code")), resource.condition


def _deaths(resource: Resource, translator: Translator) -> Facts:
    if "deceasedDateTime" in resource.element or translator.spellings.of(DEATH):
        yield DEATH, resource.death


_FACTS: dict[tuple[str, str], Callable[[Resource, Translator], Facts]] = {
    ("predictions", "RiskAssessment"): _risks,
    ("predictions", "Observation"): _observations,
    ("treatments", "MedicationAdministration"): _medications,
    ("treatments", "Procedure"): _procedures,
    ("outcomes", "Condition"): _conditions,
    ("outcomes", "Observation"): _observations,
    ("outcomes", "Patient"): _deaths,
}
