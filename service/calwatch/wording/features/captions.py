"""The captions of a diagnosis's plots, and their text for readers who cannot see them."""

from calwatch.events.diagnosis import Diagnosis, Lead, LeadPoint, LeadSide
from calwatch.events.output import Measure
from calwatch.wording.features.naming import patients_of
from calwatch.wording.page import short_date
from calwatch.wording.phrases import listed, percent, sentences


def share_caption(lead: Lead) -> str:
    """Say what the share of a finding's patients is a share of.

    >>> share_caption(Lead(feature="lactate", what="blank", by="unit", group="C", moved=True))
    'Share of patients in unit C whose lactate is blank'
    """
    return f"Share of {patients_of(lead)}"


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
        for name, side in (
            ("Before the change", lead.before),
            ("Since" if lead.before else "In all", lead.after),
        )
        if side
    ]
    return sentences("Times the predicted cases.", *sides)


def _level(level: Measure | None) -> str:
    return "no figure" if level is None else f"{level.value:.2f} ({level.low:.2f} to {level.high:.2f})"
