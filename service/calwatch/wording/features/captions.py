"""The captions of a diagnosis's plots, and their text for readers who cannot see them."""

from calwatch.events.diagnosis import Diagnosis, Lead, LeadPoint, LeadSide
from calwatch.events.output import Measure
from calwatch.wording.page import short_date
from calwatch.wording.phrases import listed, percent, sentences


def share_caption(lead: Lead) -> str:
    """Say what the share of a finding's patients is a share of.

    >>> share_caption(Lead(feature="lactate", what="blank", by="unit", group="C", moved=True))
    'Share of patients in unit C whose lactate is blank'
    """
    if lead.feature is None:
        return f"Share of all patients {_in_group(lead)}"
    value = f"{lead.value:g}" if isinstance(lead.value, float) else lead.value
    states = {"blank": "blank", "high": "high", "low": "low"}
    among = f"patients {_in_group(lead)}" if lead.by else "all patients"
    return f"Share of {among} whose {lead.feature} is {states.get(lead.what, value)}"


def _in_group(lead: Lead) -> str:
    if lead.by == "model_version":
        return f"under version {lead.group}"
    return f"{'from' if lead.by == 'producer' else 'in'} {lead.by} {lead.group}"


def shares_read_out(lead: Lead) -> str:
    """Give the first and the last share that a finding's plot has, with their dates."""
    parts: list[LeadSide | LeadPoint] = [
        side for side in (lead.before, lead.after) if side and side.share is not None
    ]
    if len(parts) < 2:
        parts += [point for point in lead.over_time if point.share is not None]
        parts.sort(key=lambda part: part.start)
    shown = [
        f"{percent(part.share or 0)} from {short_date(part.start)} to {short_date(part.end)}"
        for part in (parts if len(parts) < 2 else [parts[0], parts[-1]])
    ]
    return f"It was {listed(shown, 'and')}."


def levels_read_out(diagnosis: Diagnosis, lead: Lead | None) -> str:
    """Give the figures of a plot of levels: a finding's or, with no `lead`, that of all patients."""
    if lead is None:
        before = f"Before the change: {_level(diagnosis.level_before)}."
        return f"Times the predicted cases. {before} Since: {_level(diagnosis.level_after)}."
    sides = [
        f"{name}, these patients: {_level(side.level)}. Everyone else: {_level(side.level_elsewhere)}."
        for name, side in (("Before the change", lead.before), ("Since" if lead.before else "In all", lead.after))
        if side
    ]
    return sentences("Times the predicted cases.", *sides)


def _level(level: Measure | None) -> str:
    return "no figure" if level is None else f"{level.value:.2f} ({level.low:.2f} to {level.high:.2f})"


def search(diagnosis: Diagnosis) -> str:
    """Say where a diagnosis looked, and how far to trust what it found.

    >>> search(Diagnosis(name="sepsis", features=50, looked_by=["unit"]))
    'calwatch looked at 50 features and unit.'
    """
    features = {0: [], 1: ["1 feature"]}.get(diagnosis.features, [f"{diagnosis.features:,} features"])
    places = [*features, *diagnosis.looked_by]
    if not places:
        return "There were no features or groups to look at."
    caution = (
        "A finding goes with the change, and need not be its cause. The chance of naming any patients as "
        f"having extra cases by luck is at most {percent(diagnosis.luck)}."
    )
    return sentences(f"calwatch looked at {listed(places, 'and')}.", caution if diagnosis.findings else None)
