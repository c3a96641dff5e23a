"""Notices when a monitor's codes miss events, which would pass for no treatment or no outcome."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calwatch.config.feeds import Feeds
from calwatch.episodes.facts import code_number
from calwatch.episodes.rules import Rules
from calwatch.events.codes import fits
from calwatch.events.inputs import Feed, UnreadReason, match_key
from calwatch.events.status import Notice, WarningKind
from calwatch.events.times import HOUR, format_time
from calwatch.feeds.activity import Activity
from calwatch.feeds.mismatches import commonest
from calwatch.feeds.profiles import FeedProfile, tracked

_KINDS = {
    "predictions": WarningKind.unmatched_model,
    "treatments": WarningKind.unmatched_treatment_codes,
    "outcomes": WarningKind.unmatched_outcome_codes,
}
_MOST_NAMED = 10
# A code has a habit after so many days. It has stopped after two weeks, so many of its usual waits, and so
# many of its second longest.
_FEWEST_DAYS, _SHORTEST_STOP, _USUAL_WAITS, _LONG_WAITS = 20, 14, 15, 3

UNREAD: dict[UnreadReason, str] = {
    "reference": "name a Medication that is not at hand, so the drug is unknown; send it along, give the "
    "reference a display, or list the references as codes",
    "undated": "are diagnoses with no date; diagnosis_time places them at an end of their encounter, "
    "once it has one",
    "vague_onset": "give an onset too vague to place, such as a year or an age",
    "history": "are old history",
    "order": "are orders, which do not show that anything was given",
    "kind": "are in a kind of message or resource that this feed does not read",
    "update": "are updates without the old row or a key, so the old version still counts; name the table's "
    "key as fields.event_id",
    "merge": "link two patients or visits, but are faulty or lack the kind of id that the feed goes by",
}


def code_notices(
    rules: Rules, profiles: Mapping[Feed, FeedProfile], feeds: Feeds, *, is_watched: bool
) -> list[Notice]:
    """For the given feeds. Codes may well stop with a model, so that is news only while it `is_watched`."""
    notices: list[Notice] = []
    for feed, profile in profiles.items():
        if lists := rules.monitor.listed(feed):
            notices += _Check(feed, lists, profile, feeds.of(feed).no_warning_for).notices(is_watched)
    dated = {code for profile in profiles.values() for code in profile.dated}
    if (
        rules.follow_up.needs_times_of_day
        and rules.treatments
        and dated & (rules.treatments | rules.outcomes)
    ):
        message = (
            "Some treatments or outcomes have a date and no time, so it is unknown what came first on that "
            "day. If both often fall on one day, a change in whom clinicians treat can raise a false alarm."
        )
        notices.append(Notice(kind=WarningKind.dates_alone, message=message))
    return notices


def _either(names: Iterable[str]) -> str:
    names = list(names)
    return " or ".join(map(repr, names[:_MOST_NAMED])) + " or others" * (len(names) > _MOST_NAMED)


@dataclass(frozen=True)
class _Check:
    """One monitor's lists against one feed."""

    feed: Feed
    lists: Sequence[Sequence[str]]
    profile: FeedProfile
    known: Sequence[str]

    def notices(self, is_watched: bool) -> Iterator[Notice]:
        for message in (*self._never_seen(), *self._alike(), *(self._stopped() if is_watched else ())):
            yield Notice(kind=_KINDS[self.feed], message=message)
        yield from (Notice(kind=WarningKind.unread_records, message=message) for message in self._unread())

    def _news(self, codes: Iterable[str]) -> list[str]:
        return [
            code for code in codes if not any(fits(match_key(each), match_key(code)) for each in self.known)
        ]

    @property
    def _what(self) -> str:
        return "the model" if self.feed == "predictions" else "the code"

    @property
    def _keys(self) -> set[str]:
        return {match_key(name) for names in self.lists for name in names}

    def _never_seen(self) -> Iterator[str]:
        """Of a long list, such as a value set, most codes never come."""
        feed, profile, missing = self.feed, self.profile, []
        for names in self.lists:
            own = [name for name in names if code_number(feed, name) not in profile.named]
            missing += own if len(own) == len(names) else self._news(own) * (len(names) <= _MOST_NAMED)
        if missing:
            seen = f" Seen instead: {', '.join(map(repr, commonest(profile.others, 5)))}." * bool(
                profile.others
            )
            none = f"None of the {feed} has" if profile.events else f"There are no {feed}, so none has"
            yield f"{none} {self._what} {_either(missing)}.{seen}"

    def _alike(self) -> Iterator[str]:
        if alike := self._news(
            sorted({code for key in self._keys for code in self.profile.alike.get(key, ())})
        ):
            remedy = f" List it, use a pattern with a *, or put it under feeds.{self.feed}.no_warning_for."
            found = f"Some {self.feed} have {self._what} {_either(alike)}, which does not count."
            yield f"{found} It resembles one that does." + remedy * (self.feed != "predictions")

    def _stopped(self) -> Iterator[str]:
        """Counted in the days on which the feed had any event, so that a feed which is late stops no code."""
        days = self.profile.days
        heard = days.get("", Activity()).hours()
        for label in self._news(sorted({label for names in self.lists for label in tracked(names)})):
            if len(own := days.get(label, Activity()).hours()) >= _FEWEST_DAYS:
                places = heard.searchsorted(own)
                waits, silent = np.sort(np.diff(places)), len(heard) - 1 - int(places[-1])
                if silent >= max(_SHORTEST_STOP, _USUAL_WAITS * waits.mean(), _LONG_WAITS * waits[-2]):
                    yield (
                        f"The {self.feed} feed goes on, but has had no {label!r} since "
                        f"{format_time(own[-1] * HOUR)[:10]}. If it was renamed, list the new code."
                    )

    def _unread(self) -> Iterator[str]:
        for reason, text in UNREAD.items():
            codes = self._news(sorted(self.profile.unread.get(reason, set()) & {"", *self._keys}))
            if reason == "order":
                codes = [code for code in codes if code_number(self.feed, code) not in self.profile.named]
            if codes and reason != "history":
                which = f" that have the code {_either(codes)}" * ("" not in codes)
                yield f"Some records of {self.feed}{which} do not count. They {text}."
