"""The verdict on a monitor that is held back: what it waits for, and since when."""

from collections.abc import Sequence

from calwatch.events.assessment import Verdict
from calwatch.events.times import LONG_AGO, from_micros
from calwatch.findings.holes import Hole
from calwatch.findings.verdicts import Conclusion, NothingFound
from calwatch.findings.waits import FeedAwaited, FeedRanAhead, StartInDoubt, Wait
from calwatch.wording.feeds.doubts import fault_in_words
from calwatch.wording.gaps import sources_in_words
from calwatch.wording.phrases import Subject


def while_held_back(
    verdict: Verdict, conclusion: Conclusion, waits: Sequence[Wait], subject: Subject
) -> Verdict:
    """Add to a verdict what its monitor waits for. That comes first, if nothing else was found."""
    if not waits:
        return verdict
    first, *others = dict.fromkeys(_wait_in_words(wait, subject) for wait in waits)
    if not isinstance(conclusion, NothingFound):
        return verdict.model_copy(update={"context": [*verdict.context, first, *others]})
    earlier = verdict.sentence if conclusion.in_baseline else f"Of earlier patients: {verdict.sentence}"
    return verdict.model_copy(
        update={
            "kind": "out_of_date" if verdict.kind == "quiet" else verdict.kind,
            "sentence": first,
            "context": [*others, earlier, *verdict.context],
            "next_step": _step(waits[0], subject) or verdict.next_step,
        }
    )


def _wait_in_words(wait: Wait, subject: Subject) -> str:
    def held_since(time: int) -> str:
        return "Held back" if time == LONG_AGO else f"Held back since {subject.date(from_micros(time))}"

    match wait:
        case FeedRanAhead(feed, since):
            return f"{held_since(since)}: the clock of the {feed} feed has run ahead of its records."
        case FeedAwaited(feed, since, producers, partitions):
            source = f"the {feed} feed"
            if sources := sources_in_words(producers, partitions):
                source = f"{' and '.join(sources)} on {source}"
            awaited = "begin" if since == LONG_AGO else "go on"
            return f"{held_since(since)}: it waits for {source} to {awaited}."
        case StartInDoubt(reason):
            return f"Held back from the start: {reason}."
        case Hole(found=None):
            return (
                f"{held_since(wait.after)}: it waits to see whether the {wait.feed} feed is losing records."
            )
        case Hole():
            return (
                f"{held_since(wait.after)}: {fault_in_words(wait, subject.zone)}, "
                "and new episodes are left out until the feed is whole again."
            )


def _step(wait: Wait, subject: Subject) -> str | None:
    """Say who can end a wait. Nobody need do anything about a mere suspicion."""
    match wait:
        case FeedRanAhead():
            return "Run `calwatch mend`, which sets the clock right."
        case FeedAwaited(feed):
            return f"Ask {subject.owner_of(feed)} to send what is missing."
        case Hole(found=int()):
            return f"Ask {subject.owner_of(wait.feed)} to put the feed right, and then run `calwatch mend`."
    return None
