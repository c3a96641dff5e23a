"""The message of each warning in `findings/feed_warnings.py`: what is wrong, and what to do about it."""

from collections.abc import Sequence
from datetime import timedelta
from functools import singledispatch

from calwatch.config.values import format_duration
from calwatch.events.inputs import Feed
from calwatch.events.times import format_time
from calwatch.findings import feed_warnings
from calwatch.findings.warnings import Finding
from calwatch.wording.feeds.dates import may_be_dates
from calwatch.wording.phrases import Subject, listed, sentences
from calwatch.wording.records import UNREAD

# A message names at most so many codes.
_MOST_CODES = 10


@singledispatch
def feed_warning_in_words(warning: Finding, subject: Subject) -> str:
    """The message of a warning about a feed. Callers use `warning_in_words`, which words any warning."""
    raise NotImplementedError(f"{type(warning).__name__} has no wording")


@feed_warning_in_words.register
def _dates_as_times(warning: feed_warnings.DatesAsTimes, subject: Subject) -> str:
    return may_be_dates(warning.feed, warning.fill_in, warning.codes)


@feed_warning_in_words.register
def _unread_records(warning: feed_warnings.UnreadRecords, subject: Subject) -> str:
    which = f" that have the code {_any_of(warning.codes)}" if warning.codes else ""
    what_they_are, remedy, effect = UNREAD[warning.reason]
    if warning.values:
        what_they_are += f" ({listed(warning.values, 'and')})"
    cause = f"{what_they_are}; {remedy}" if remedy else what_they_are
    if effect:
        return f"Some records of {warning.feed} {effect.format(codes=_any_of(warning.codes))}. They {cause}."
    return f"Some records of {warning.feed}{which} do not count. They {cause}."


@feed_warning_in_words.register
def _unmatched_patients(warning: feed_warnings.UnmatchedPatients, subject: Subject) -> str:
    if warning.by_stay:
        return _unmatched_stays(warning)
    return sentences(
        f"Only {warning.share_predicted:.0%} of the {warning.feed} are of a recently scored patient.",
        f"Patient ids in predictions have {' or '.join(warning.prediction_id_shapes)}; "
        f"in {warning.feed}, {' or '.join(warning.feed_id_shapes)}.",
        "A spreadsheet may have dropped leading zeros." if warning.lost_zeros else None,
    )


def _unmatched_stays(warning: feed_warnings.UnmatchedPatients) -> str:
    shapes = "The predictions have no encounter_id."
    if warning.prediction_id_shapes:
        shapes = (
            f"Stay ids in predictions have {' or '.join(warning.prediction_id_shapes)}; "
            f"in {warning.feed}, {' or '.join(warning.feed_id_shapes)}."
        )
    return sentences(
        f"Only {warning.share_predicted:.0%} of the {warning.feed} that have no patient_id are of a stay "
        "whose patient is known, and the others count for nobody.",
        shapes,
        "A spreadsheet may have dropped leading zeros." if warning.lost_zeros else None,
        f"Map the same id as encounter_id in both, or find the patient with inputs.{warning.feed}.lookups.",
    )


@feed_warning_in_words.register
def _placeholder_id(warning: feed_warnings.PlaceholderId, subject: Subject) -> str:
    keys = listed([f"inputs.{feed}.missing" for feed in warning.feeds], "and")
    record = None
    if place := warning.place:
        record = f"Or read offset {place.offset} of partition {place.partition} of the topic {place.topic}."
    return sentences(
        "One patient id seems to be a placeholder for many patients, whose events cannot be joined.",
        f"It had {warning.events:,} {warning.feed} in the 24 hours up to "
        f"{format_time(warning.time, subject.zone)}, far more than a real patient has on that feed.",
        f"Have the sender give real ids, and until then list this one for patient_id under {keys}.",
        f"To find it, count the {warning.feed} of those hours by patient id.",
        record,
    )


@feed_warning_in_words.register
def _codes_never_seen(warning: feed_warnings.CodesNeverSeen, subject: Subject) -> str:
    feed = warning.feed
    none_has = f"There are no {feed}, so none has" if warning.is_feed_empty else f"None of the {feed} has"
    return sentences(
        f"{none_has} {_model_or_code(feed)} {_any_of(warning.codes)}.",
        f"Seen instead: {', '.join(map(repr, warning.seen_instead))}." if warning.seen_instead else None,
    )


@feed_warning_in_words.register
def _challenger_never_seen(warning: feed_warnings.ChallengerNeverSeen, subject: Subject) -> str:
    return sentences(
        f"The challenger {warning.challenger!r} cannot be compared, since none of the predictions has the "
        f"model {warning.scorer!r}.",
        f"Seen: {', '.join(map(repr, warning.seen))}." if warning.seen else None,
    )


@feed_warning_in_words.register
def _codes_alike(warning: feed_warnings.CodesAlike, subject: Subject) -> str:
    feed = warning.feed
    remedy = f"List it, use a pattern with a *, or put it under feeds.{feed}.no_warning_for."
    return sentences(
        f"Some {feed} have {_model_or_code(feed)} {_any_of(warning.codes)}, which does not count.",
        "It resembles one that does.",
        None if feed == "predictions" else remedy,
    )


@feed_warning_in_words.register
def _code_stopped(warning: feed_warnings.CodeStopped, subject: Subject) -> str:
    return (
        f"The {warning.feed} feed goes on, but has had no {warning.code!r} since "
        f"{subject.day(warning.last_day)}. If it was renamed, list the new code."
    )


@feed_warning_in_words.register
def _late_records(warning: feed_warnings.LateRecords, subject: Subject) -> str:
    covering_grace = timedelta(microseconds=warning.covering_grace)
    return (
        f"At least {warning.share:.0%} of recent {warning.feed} came later than the grace of "
        f"{format_duration(subject.monitor.grace)} allows for, so episodes can close without them. "
        f"A grace of {format_duration(covering_grace)} would cover 99%."
    )


def _model_or_code(feed: Feed) -> str:
    return "the model" if feed == "predictions" else "the code"


def _any_of(codes: Sequence[str]) -> str:
    named = [repr(code) for code in codes[:_MOST_CODES]]
    if len(codes) > _MOST_CODES:
        named.append("others")
    return " or ".join(named)
