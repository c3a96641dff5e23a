"""The table of a diagnosis: each finding's figures before the change and after it."""

from collections.abc import Iterator
from datetime import timedelta

from calwatch.events.diagnosis import Diagnosis, LeadSide
from calwatch.wording.features.naming import has_a_before, label_of, ratio
from calwatch.wording.phrases import percent, printable

SIDE_HEADINGS = ("patients", "when", "from", "to", "share", "episodes", "observed / predicted", "elsewhere")
"""The headings of the rows that `side_rows` gives."""


def side_rows(diagnosis: Diagnosis) -> Iterator[list[str | int]]:
    """Yield a row for all patients and for each finding's, before the change and after it."""
    since = diagnosis.since
    if since and diagnosis.level_before:
        last = min(since - timedelta(1), diagnosis.through or since)
        yield [
            "all",
            "before",
            str(diagnosis.start or ""),
            str(last),
            "",
            "",
            ratio(diagnosis.level_before),
            "",
        ]
    if since and diagnosis.level_after:
        dates = [str(max(since, diagnosis.start or since)), str(diagnosis.through or "")]
        when = "after" if has_a_before(diagnosis) else "in all"
        yield ["all", when, *dates, "", "", ratio(diagnosis.level_after), ""]
    for lead in diagnosis.findings:
        for when, side in (("before", lead.before), ("after" if lead.is_new else "in all", lead.after)):
            if side:
                yield [printable(label_of(lead)), when, *_side_cells(side)]


def _side_cells(side: LeadSide) -> list[str | int]:
    return [
        str(side.start),
        str(side.end),
        "-" if side.share is None else percent(side.share),
        "-" if side.episodes is None else side.episodes,
        ratio(side.level),
        ratio(side.level_elsewhere),
    ]
