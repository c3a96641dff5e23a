"""Marks a diagnosis or a warning against the cause that the simulation really had."""

from typing import Literal

from calwatch.events.diagnosis import Diagnosis, Lead
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.simulation.features.causes import Mishap, Naming

Mark = Literal["right", "partly right", "named later", "something else", "everywhere", "nothing"]


def naming_of(finding: Lead | FeaturesShifted) -> Naming:
    """Return the fields by which a finding says which patients it is about."""
    return Naming(finding.feature, finding.what, finding.by, finding.group)


def mark_of(diagnosis: Diagnosis, cause: Mishap) -> Mark:
    """Mark the diagnosis of a local cause. It is right only if its first finding names the cause in full.

    A first finding is partly right if it has the cause's feature, or is the cause's group by itself.
    """
    if not diagnosis.findings:
        return "everywhere" if diagnosis.everywhere else "nothing"
    first, *later = map(naming_of, diagnosis.findings)
    true_namings = cause.namings()
    if first in true_namings:
        return "right"
    for true in true_namings:
        is_the_group_alone = first.feature is None and (first.by, first.group) == (true.by, true.group)
        if is_the_group_alone or (first.feature is not None and first.feature == true.feature):
            return "partly right"
    return "named later" if set(later) & set(true_namings) else "something else"


def names_anything(diagnosis: Diagnosis) -> bool:
    """Tell whether any finding is about the change. An excess that has always stood is not."""
    return any(lead.is_new for lead in diagnosis.findings)


def places_extra_cases(diagnosis: Diagnosis) -> bool:
    """Tell whether any finding says that the change's extra cases, or its missing ones, sit somewhere."""
    return any(lead.is_new and lead.extra is not None for lead in diagnosis.findings)
