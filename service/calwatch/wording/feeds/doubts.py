"""What a monitor says of its own alarms and figures, when a hole in a feed may be behind them."""

from datetime import datetime, tzinfo

from calwatch.events.times import from_micros
from calwatch.findings.holes import Hole, HoleCause
from calwatch.wording.phrases import date_in_words

_FAULTS: dict[HoleCause, str] = {
    "rejected": "records of {source} were rejected",
    "dropped": "records of {source} were dropped for missing values",
    "placeholder": "records of {source} came under a placeholder id",
    "unmatched": "records of {source} matched no scored patient",
    "late": "records of {source} came too late to be counted",
    "code_stopped": "a listed code no longer came on {source}",
    "thinned": "{source} carried fewer records of every code",
    "not_begun": "{source} had not begun",
    "hole": "{source} was silent",
}


def fault_in_words(hole: Hole, zone: tzinfo) -> str:
    """What was wrong with a hole's feed, and from when, as a clause."""
    source = f"the {hole.feed} feed" + (f" of producer {hole.producer}" if hole.producer else "")
    began = date_in_words(from_micros(hole.began), zone)
    return f"{_FAULTS[hole.cause].format(source=source)} from {began}"


def why_dismissed(hole: Hole, zone: tzinfo) -> str:
    """The reason that calwatch gives for dismissing an alarm which a hole explains."""
    return f"a hole in the data explains it, since {fault_in_words(hole, zone)}"


def put_down_to(hole: Hole) -> str:
    """What is said after the size of an alarm that a hole explains."""
    return f"That is put down to a hole in the {hole.feed} feed, and not to the model."


def charted_in_hole(hole: Hole, start: datetime, end: datetime, zone: tzinfo) -> str:
    """Say that the figures have some episodes, which opened between two times, that may lack records."""
    first = date_in_words(start, zone)
    last = date_in_words(end, zone)
    span = f"on {first}" if first == last else f"from {first} to {last}"
    return (
        f"Episodes that opened {span} were charted before a hole in the {hole.feed} feed was known, and may "
        "make the model look wrong. Once the records are sent again, `calwatch mend` corrects the figures."
    )


def hole_in_words(hole: Hole, zone: tzinfo) -> str:
    """A hole as the table of the feeds lists it."""
    if hole.found is None:
        began = date_in_words(from_micros(hole.began), zone)
        return f"A hole is suspected in the {hole.feed} feed from {began}, and its monitors wait."
    end = (
        ", and that lasts" if hole.before is None else f" to {date_in_words(from_micros(hole.before), zone)}"
    )
    return f"There is a hole: {fault_in_words(hole, zone)}{end}."
