"""Diagnoses of each kind that the page has to draw."""

from datetime import date, timedelta

from calwatch.events.diagnosis import Diagnosis, Lead, LeadPoint, LeadSide
from calwatch.events.output import Measure

FEATURE = "<img src=x onerror=document.title='run'> \" onload=\"document.title='run' {{ 7 * 7 }}"
GROUP = "</svg><script>document.title='run'</script>" + "x" * 120
FIRST_DAY = date(2024, 1, 1)
SINCE = FIRST_DAY + timedelta(weeks=24)


def level(value):
    return value and Measure(value=value, low=0.7 * value, high=1.4 * value)


def weeks(first, count):
    start = FIRST_DAY + timedelta(weeks=first)
    return {"start": start, "end": start + timedelta(weeks=count, days=-1)}


def points(shares, levels=(None,) * 9):
    """Six stretches of four weeks before the change, and up to three since."""
    return [
        LeadPoint(**weeks(4 * index, 4), share=share, level=level(own), level_elsewhere=level(own and 1.02))
        for index, (share, own) in enumerate(zip(shares, levels, strict=False))
    ]


def side(first, count, share, own=None, elsewhere=None):
    return LeadSide(**weeks(first, count), share=share, level=level(own), level_elsewhere=level(elsewhere))


def blank(**fields):
    """A lab that went blank in one unit, whose patients have the extra cases."""
    lead = Lead(
        feature="lactate",
        what="blank",
        by="unit",
        group="C",
        moved=True,
        moved_on=SINCE,
        since=SINCE,
        before=side(0, 24, 0.11, None, 0.98),
        after=side(24, 12, 0.96, 2.1, 1.03),
        over_time=points([0.1, 0.12, 0.09, 0.11, 0.13, 0.1, 0.93, 0.97, 0.98]),
        sentence="In unit C, lactate went blank, and those patients have more cases than predicted.",
    )
    return lead.model_copy(update=fields)


def fresh():
    """The same three days after it began, when no episode since has closed."""
    newest = LeadPoint(start=SINCE, end=SINCE + timedelta(days=2), share=1.0)
    return blank(after=None, over_time=[*blank().over_time[:6], newest], sentence="Lactate went blank.")


def surgeon():
    """A group with extra cases, in which nothing moved."""
    return Lead(
        what="group",
        by="surgeon",
        group="2",
        moved=False,
        since=SINCE,
        before=side(0, 24, 0.2, 1.05, 0.97),
        after=side(24, 12, 0.2, 1.65, 1.01),
        over_time=points([0.2] * 9, [1.1, 0.9, None, 1.2, 0.95, 1.0, 1.5, 1.8, 1.6]),
        sentence="One surgeon's patients have more cases than predicted.",
    )


def diagnosis(*findings, **fields):
    known = {
        "name": "sepsis",
        "since": SINCE,
        "through": weeks(24, 12)["end"],
        "level_before": level(0.98),
        "level_after": level(1.9),
        "features": 50,
        "looked_by": ["unit", "surgeon"],
        "sentence": "The extra cases sit in a few places." if findings else "The change is everywhere.",
    }
    return Diagnosis(**known | fields, findings=list(findings))
