"""The list of all warnings, about monitors and about feeds, and how any of them is stored."""

from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

# These imports also define the warnings about features and feeds, which `finding_classes` then finds.
from calwatch.findings import feature_warnings  # noqa: F401
from calwatch.findings.feed_warnings import UNMATCHED_CODE_KINDS
from calwatch.findings.warnings import Finding


def finding_classes(base: type[Finding] = Finding) -> list[type[Finding]]:
    """Every class of which there can be a warning. Those that only group others are left out."""
    if not base.__subclasses__():
        return [base]
    return [leaf for subclass in base.__subclasses__() for leaf in finding_classes(subclass)]


def warning_kinds() -> list[str]:
    """Every kind of warning that users can meet."""
    fields = (finding_class.model_fields["kind"] for finding_class in finding_classes())
    kinds = [field.default for field in fields if not field.is_required()]
    return list(dict.fromkeys([*kinds, *UNMATCHED_CODE_KINDS.values()]))


def _to_document(finding: Finding) -> dict[str, Any]:
    return {"type": type(finding).__name__, **finding.model_dump(mode="json")}


def _from_document(document: Any) -> Finding:
    if isinstance(document, Finding):
        return document
    by_name = {finding_class.__name__: finding_class for finding_class in finding_classes()}
    return by_name[document["type"]].model_validate(document)


StoredFinding = Annotated[Finding, PlainValidator(_from_document), PlainSerializer(_to_document)]
"""The type for a model's field that holds any finding, and gives it back as the class that it had."""
