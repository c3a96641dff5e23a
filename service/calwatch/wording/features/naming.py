"""Names the patients, days and levels of a diagnosis, for its sentences, its table and its plots."""

from datetime import date

from calwatch.events.diagnosis import Diagnosis, Lead
from calwatch.events.output import Measure
from calwatch.wording.features.groups import in_group


def division(by: str) -> str:
    """Name what divides the patients."""
    return "version" if by == "model_version" else by


def label_of(lead: Lead) -> str:
    """Name a finding in a few words, such as "lactate blank in unit C"."""
    if lead.feature is None:
        return group_of(lead)
    state = f"= {_value(lead.value)}" if lead.what == "value" else _state(lead)
    return f"{lead.feature} {state}{within(lead)}"


def patients_of(lead: Lead) -> str:
    """Name a finding's patients, such as "patients in unit C whose lactate is blank"."""
    whose = "" if lead.feature is None else f" whose {lead.feature} is {_state(lead)}"
    return f"patients{within(lead, 'with')}{whose}"


def group_of(lead: Lead) -> str:
    """Name a finding's group, such as "unit C"."""
    return f"{division(lead.by or '')} {lead.group}"


def within(lead: Lead, otherwise: str = "for") -> str:
    """Say in which group a finding is, after a space. It is empty for everyone."""
    return in_group(lead.by, lead.group, otherwise)


def has_a_before(diagnosis: Diagnosis) -> bool:
    """Whether any episode is from before the day that a diagnosis starts from."""
    if diagnosis.start and diagnosis.since:
        return diagnosis.start < diagnosis.since
    return diagnosis.since_from != "first_day"


def ratio(level: Measure | None) -> str:
    """Write a level with its interval, or a dash for one that is withheld."""
    return f"{level.value:.2f} ({level.low:.2f} to {level.high:.2f})" if level else "-"


def long_day(day: date | None) -> str:
    """Write a day as "3 June 2024"."""
    return f"{day.day} {day:%B %Y}" if day else "the start"


def _state(lead: Lead) -> str:
    if lead.what == "blank":
        return "blank"
    if lead.value is None:
        return lead.what
    relation = {"stuck": "stuck at ", "high": "above ", "low": "below "}.get(lead.what, "")
    return relation + _value(lead.value)


def _value(value: float | str | None) -> str:
    return f"{value:,g}" if isinstance(value, float) else str(value)
