"""The alarm that tells a feed's owner of a hole, and what to do about it."""

from calwatch.config import Config
from calwatch.events.alarms import ServiceAlarm
from calwatch.events.times import format_time, from_micros
from calwatch.findings.alarms import FeedIncomplete
from calwatch.findings.holes import Hole, HoleCause
from calwatch.wording.gaps import codes_in_words
from calwatch.wording.phrases import sentences

DUE_TO_A_HOLE = "its cause is a hole in a feed, which has an alarm of its own"
"""The note with which `not_watched` is closed in favour of `feed_incomplete`."""

_SIGNS: dict[HoleCause, str] = {
    "rejected": "{share} of its records with {codes} are rejected",
    "dropped": "{share} of its records with {codes} have a value that is listed under inputs.{feed}.missing",
    "placeholder": "many of its records have a placeholder for the patient's id",
    "unmatched": "far more of its records than usual match no scored patient",
    "late": "records with {codes} come only after their episodes have closed",
    "code_stopped": "it goes on without {codes}",
    "thinned": "it carries far fewer records than usual, whatever their code",
    "not_begun": "the producer sends predictions, and no {feed}",
    "hole": "it fell silent, and went on without what it had missed",
}
_REMEDIES: dict[HoleCause, str] = {
    "rejected": "Correct the records that the dead letters name, send them again, and run `calwatch mend`.",
    "dropped": "Send the records again with their true values, and run `calwatch mend`.",
    "placeholder": "List the placeholder under inputs.{feed}.missing. Then send the records again with their "
    "true ids, and run `calwatch mend`.",
    "unmatched": "Compare its patient ids with those of the predictions. Send again the records that were "
    "wrong or missing, and run `calwatch mend`.",
    "late": "Unless they were sent again on purpose, have them sent sooner or raise the monitors' grace. "
    "Then run `calwatch mend`.",
    "code_stopped": "If a code was renamed, list the new one beside it, and run `calwatch mend` with that "
    "file. Once it is out of use, list it under feeds.{feed}.no_warning_for.",
    "thinned": "Find what stopped sending, send the missing records, and run `calwatch mend`. If the feed is "
    "smaller for good, set feeds.{feed}.complete_from.",
    "not_begun": "Switch its {feed} on, send those that it has missed, and run `calwatch mend`.",
    "hole": "Send the missing records, and run `calwatch mend`.",
}
# These causes are judged by the share that is lost, which a site may choose to accept.
_BY_SHARE: tuple[HoleCause, ...] = ("rejected", "dropped", "placeholder", "unmatched", "late", "thinned")


def feed_incomplete_alarm(incomplete: FeedIncomplete, config: Config) -> ServiceAlarm:
    """Word the alarm by the first of its holes that lasts, or else by the first of all."""
    holes = incomplete.holes
    hole = next((hole for hole in holes if hole.recovered is None), holes[0])
    feed = hole.feed
    source = f"The {feed} feed of producer {hole.producer}" if hole.producer else f"The {feed} feed"
    began = format_time(hole.began, config.zone)
    if hole.before is None:
        dates = f"has been incomplete since {began}"
    else:
        dates = f"is incomplete from {began} to {format_time(hole.before, config.zone)}"
    other_signs = dict.fromkeys(_sign(other) for other in holes if other.cause != hole.cause)
    summary = sentences(
        f"{source} (topic {config.kafka.topics.feeds[feed]}) {dates}: {_sign(hole)}.",
        f"The commonest reason is: {hole.reason}." if hole.reason and hole.cause != "code_stopped" else None,
        *(f"Also, {sign}." for sign in other_signs),
        "The episodes that this touches are left out of the charts.",
        _REMEDIES[hole.cause].format(feed=feed),
        f"To accept such a loss, raise feeds.{feed}.max_missing." if hole.cause in _BY_SHARE else None,
    )
    return ServiceAlarm(
        alarm_id=incomplete.alarm_id,
        kind="feed_incomplete",
        feed=feed,
        producers=sorted({hole.producer for hole in holes} - {""}),
        time=from_micros(hole.began),
        end=None if hole.before is None else from_micros(hole.before),
        cause=hole.cause,
        reason=hole.reason or None,
        owner=config.feeds.of(feed).owner,
        summary=summary,
    )


def _sign(hole: Hole) -> str:
    share = "many" if hole.share is None else f"about {hole.share:.0%}"
    codes = codes_in_words(hole.codes, "model" if hole.feed == "predictions" else "code")
    return _SIGNS[hole.cause].format(share=share, feed=hole.feed, codes=codes)
