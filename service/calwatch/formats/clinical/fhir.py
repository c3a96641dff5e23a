"""FHIR resources and Bundles, of R4 and R5."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import chain

from calwatch.errors import InputError
from calwatch.events.codes import CodeBook
from calwatch.events.inputs import MAX_COVARIATES, Feed, Item, Unread, UnreadReason, match_key
from calwatch.formats.clinical.bundles.deletions import Deleted, deletions_in
from calwatch.formats.clinical.bundles.withdrawing import Withdrawer, withdrawn
from calwatch.formats.clinical.codings import Coding, Codings, Spellings, in_words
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
    wordings,
)
from calwatch.formats.clinical.fhir_r5 import in_r4
from calwatch.formats.clinical.fhir_statements import Resource, origin
from calwatch.formats.clinical.fhir_stays import Candidates, doubts, links, moves
from calwatch.formats.clinical.refusing import Decoded, FaultyStatement, gathered
from calwatch.formats.clinical.statements import DEATH, Finality, Statement, withdrawal
from calwatch.formats.clinical.translator import Translator
from calwatch.formats.json_text import follow
from calwatch.formats.mapping import FeedMapping

_NOT_READ: dict[str, UnreadReason] = {
    "MedicationDispense": "order",
    "MedicationRequest": "order",
    "ServiceRequest": "order",
    "AdverseEvent": "kind",
    "Condition": "kind",
    "DiagnosticReport": "kind",
    "Immunization": "kind",
    "MedicationAdministration": "kind",
    "MedicationStatement": "kind",
    "Observation": "kind",
    "Procedure": "kind",
}
"""Resources in which a listed code is reported as unread, with the reason, if the feed does not read them."""

_SUPERSEDING = (Finality.CORRECTED, Finality.VOID, Finality.WRONG)

# Bounds on following a drug's ingredients, which may refer to each other in a circle.
_DEEPEST_MIXTURE = 3
_MOST_INGREDIENTS = 50


class FhirReader:
    """Reads the resources of one topic or file, for the feeds that share it.

    For files, `deleted` has the deletions in all of them.
    """

    def __init__(self, mappings: Sequence[FeedMapping], deleted: Deleted | None = None) -> None:
        self._deleted = deleted
        self._mappings = mappings
        self._translators = [Translator(mapping, mappings, origin) for mapping in mappings]
        self._withdrawers = {
            translator.mapping.feed: Withdrawer(translator) for translator in self._translators
        }

    def read(self, document: Element, directory: Directory | None = None) -> Iterator[Decoded]:
        """Yield what each resource decodes to. References resolve in `directory`, or else in the document."""
        directory = directory or Directory([document])
        for place, element, url in entries(document):
            decoded = gathered(self._unless_deleted(element, url, directory), self._mappings)
            if decoded.refusal:
                kind = text(element, "resourceType")
                decoded = Decoded(decoded.events, f"{place}{kind}{'.' if kind else ''}{decoded.refusal}")
            yield decoded
        for deletion in deletions_in(document):
            items: list[Item] = []
            for feed, withdrawer in self._withdrawers.items():
                if (feed, deletion.kind) in _READERS:
                    items += withdrawer.unseen(deletion, is_among_files=self._deleted is not None)
            yield Decoded(items)

    def _unless_deleted(
        self, element: Element, url: str, directory: Directory
    ) -> Iterator[Item | FaultyStatement]:
        """Yield what one resource gives, withdrawn if one of the files deletes this version of it."""
        items = self._events(element, url, directory)
        deletions = self._deleted.of(element) if self._deleted else []
        withdrawers = self._withdrawers.values()
        if any(
            withdrawer.is_after(deletion, element) for deletion in deletions for withdrawer in withdrawers
        ):
            with suppress(InputError):
                yield from withdrawn(items)
        else:
            yield from items

    def _events(self, element: Element, url: str, directory: Directory) -> Iterator[Item | FaultyStatement]:
        """Yield what one resource gives all the feeds. `url` is its full URL, if it is in a Bundle."""
        kind = text(element, "resourceType")
        if not kind:
            raise InputError("resourceType: is missing, so this is not a FHIR resource")
        found_links: list[Item] = []
        lookup = partial(follow, element)
        covariate = cache(partial(_covariate, element))
        for translator in self._translators:
            resource = Resource(in_r4(element), url, directory, translator.mapping)
            feed = translator.mapping.feed
            if candidates := _READERS.get((feed, kind)):
                for names, read in candidates(resource, translator):
                    yield from translator.events(names, read, lookup, covariate)
            elif kind in _NOT_READ and feed != "predictions":
                yield from translator.unread(_any_codes(resource), _NOT_READ[kind], lookup)
            if kind == "Encounter":
                yield from doubts(resource)
            if kind in ("Patient", "Encounter"):
                # Each feed of a shared topic finds the same links.
                found = translator.links(links(resource, translator))
                new_links = [link for link in found if link not in found_links]
                found_links += new_links
                yield from new_links
            elif (feed, kind) == ("treatments", "MedicationAdministration"):
                yield from _if_unknown(resource, translator)


def _covariate(element: Element, place: str) -> object:
    """Return the value of the component with this code, or else what is at this path."""
    for component in children(element, "component"):
        names = codings(child(component, "code"))
        if any(match_key(place) in (match_key(name.code), match_key(str(name))) for name in names):
            return result_of(component).as_covariate()
    return follow(element, place)


def _as_part(read: Callable[[], Statement | None], names: Codings, translator: Translator) -> Candidates:
    """Yield one of a resource's several statements, with its code in its id so that it replaces no other."""
    name = translator.part_name(names)
    yield names, partial(_named, read, name)
    if name != min(names).code:
        yield names, partial(_former_version, partial(_named, read, min(names).code))


def _former_version(read: Callable[[], Statement | None]) -> Statement | None:
    """Withdraw an earlier version under the id that 0.2.0 gave it, which had the least of its codes."""
    with suppress(InputError):  # The statement itself has been refused.
        statement = read()
        if statement and (statement.version > 1 or statement.finality in _SUPERSEDING):
            return withdrawal(statement)
    return None


def _named(read: Callable[[], Statement | None], name: str) -> Statement | None:
    statement = read()
    if statement is None or statement.event_id is None:
        return statement
    return replace(statement, event_id=f"{statement.event_id}/{name}")


def _risks(resource: Resource, translator: Translator) -> Candidates:
    """Yield the predictions of a RiskAssessment. A monitor may name the model by method, code or outcome."""
    element = resource.element
    mapping = resource.mapping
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
        yield from _as_part(partial(_only_risk, resource, group), names, translator)
    # A monitor that names the method means the entry about its own outcome, and so do its challengers.
    models = set(map(match_key, translator.spellings.of(model)))
    monitors = (monitor for monitor in mapping.monitors if models & set(map(match_key, monitor.models)))
    outcomes = _outcomes(tuple(monitor.outcome.codes for monitor in monitors))
    about = [prediction for prediction in predictions if outcomes.of(codings(child(prediction, "outcome")))]
    yield model, partial(_only_risk, resource, about or predictions)


@cache
def _outcomes(lists: tuple[tuple[str, ...], ...]) -> Spellings:
    return Spellings(CodeBook(lists))


def _only_risk(resource: Resource, predictions: list[Element]) -> Statement | None:
    """Read the one entry that can be the model's risk. Several are refused, unless they are being
    withdrawn.
    """
    statement = resource.risk_assessment(predictions[0])
    if len(predictions) > 1 and statement and statement.finality not in (Finality.WRONG, Finality.VOID):
        raise InputError(
            f"prediction: {len(predictions)} entries could be the model's risk; one must stand out"
        )
    return statement


def _observations(resource: Resource, translator: Translator) -> Candidates:
    """Yield an Observation itself, and each of its components that a monitor lists."""
    components = children(resource.element, "component")
    if len(components) > MAX_COVARIATES:
        raise InputError(f"component: there are more than {MAX_COVARIATES:,}")
    yield codings(child(resource.element, "code")), partial(resource.observation, resource.element)
    for component in components:
        names = codings(child(component, "code"))
        if translator.spellings.of(names):
            yield from _as_part(partial(resource.observation, component), names, translator)


def _medications(resource: Resource, _: Translator) -> Candidates:
    yield _drug(resource)[0], resource.treatment


def _drug(resource: Resource) -> tuple[Codings, bool]:
    """Gather the codes and names of a resource's drug and of its ingredients.

    Also tells whether that is all of them: whether each reference was resolved, or at least had a name.
    """
    found: list[Codings] = []
    is_whole = True

    def add(holder: Element, prefix: str, depth: int) -> None:
        nonlocal is_whole
        concept, reference = _codeable_reference(holder, prefix)
        medication = resource.directory.resolve(reference, resource.element) if reference else {}
        code = child(medication, "code")
        display = text(reference, "display")
        # On a topic the Medication is out of reach, so a monitor can name the reference itself.
        medication_id = identity(medication)
        as_reference = f"Medication/{medication_id}" if medication_id else ""
        aliases = (text(identifier, "value") for identifier in children(medication, "identifier"))
        codes = codings(concept) + codings(code) + in_words(as_reference)
        names = wordings(concept) + wordings(code) + in_words(display, *aliases)
        found.append(codes + names)
        if reference and "found" not in medication and not display:
            is_whole = False
        if depth < _DEEPEST_MIXTURE:
            for ingredient in children(medication, "ingredient"):
                if len(found) < _MOST_INGREDIENTS:
                    add(ingredient, "item", depth + 1)

    add(resource.element, "medication", 0)
    return tuple(chain(*found)), is_whole


def _codeable_reference(holder: Element, name: str) -> tuple[Element, Element]:
    """Return the concept and the reference of this name. R4 has an element for each, and R5 one for both."""
    both = child(holder, name)
    concept = child(holder, f"{name}CodeableConcept") or child(both, "concept")
    return concept, child(holder, f"{name}Reference") or child(both, "reference")


def _if_unknown(resource: Resource, translator: Translator) -> list[Item]:
    """Note a dose whose drug cannot be told, and so is lost, unless monitors list references themselves."""
    mapping = resource.mapping
    element = resource.element
    concept, reference = _codeable_reference(element, "medication")
    if not reference or (concept and "medication" in element):  # In R5 the concept then names the drug.
        return []
    if any(name.startswith("medication/") for name in mapping.book.names):
        return []
    names, is_whole = _drug(resource)
    lookup = partial(follow, element)
    if is_whole or translator.spellings.of(names) or not mapping.admits(lookup):
        return []
    return [Unread(mapping.feed, "reference"), translator.salvager.of_unknown_drug(lookup)]


def _any_codes(resource: Resource) -> Codings:
    """Gather the codes of a resource that is not read, from wherever its kind may have them."""
    names = (codings(child(resource.element, name)) for name in ("code", "vaccineCode", "event"))
    in_r5 = codings(_codeable_reference(resource.element, "code")[0])
    return (*chain(*names), *in_r5, *_drug(resource)[0])


def _procedures(resource: Resource, _: Translator) -> Candidates:
    yield codings(child(resource.element, "code")), resource.treatment


def _conditions(resource: Resource, _: Translator) -> Candidates:
    yield codings(child(resource.element, "code")), resource.condition


def _deaths(resource: Resource, translator: Translator) -> Candidates:
    if "deceasedDateTime" in resource.element or translator.spellings.of(DEATH):
        yield DEATH, resource.death


def kinds_read_by(feed: Feed) -> set[str]:
    """Return the types of resource from which a feed takes events."""
    return {kind for its_feed, kind in _READERS if its_feed == feed}


# For each feed and kind of resource, the function that yields what the resource may state.
_READERS: dict[tuple[str, str], Callable[[Resource, Translator], Candidates]] = {
    ("predictions", "RiskAssessment"): _risks,
    ("predictions", "Observation"): _observations,
    ("treatments", "MedicationAdministration"): _medications,
    ("treatments", "Procedure"): _procedures,
    ("outcomes", "Condition"): _conditions,
    ("outcomes", "Observation"): _observations,
    ("outcomes", "Patient"): _deaths,
    ("outcomes", "Encounter"): moves,
}
