"""Notices when a monitor's codes miss events, which would pass for no treatment or no outcome."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

from calwatch.config import MonitorConfig
from calwatch.config.feeds import Feeds
from calwatch.config.trials.versions import scorer_name
from calwatch.episodes.facts import code_number
from calwatch.episodes.rules import Rules
from calwatch.episodes.scoring.scorers import challenger_scorers
from calwatch.events.codes import fits
from calwatch.events.inputs import Feed, UnreadReason, match_key
from calwatch.events.times import DAY, HOUR
from calwatch.feeds.activity import Activity
from calwatch.feeds.mismatches import commonest
from calwatch.feeds.profiles import FeedProfile, tracked
from calwatch.feeds.stops.daily import code_has_stopped
from calwatch.findings.feed_warnings import (
    UNMATCHED_CODE_KINDS,
    ChallengerNeverSeen,
    CodesAlike,
    CodesNeverSeen,
    CodeStopped,
    UnreadRecords,
)
from calwatch.findings.warnings import DatesAlone, Finding

# Of a longer list, such as a value set, most codes never come, so it is judged as a whole.
_LONGEST_SHORT_LIST = 10
# A warning about codes that never came offers so many of those that did.
_MOST_SEEN_INSTEAD = 5
# Dates get a warning once so many of a feed's events have come with no time.
_FEWEST_DATED = 20


def code_warnings(
    rules: Rules, profiles: Mapping[Feed, FeedProfile], feeds: Feeds, *, is_watched: bool
) -> list[Finding]:
    """Compare a monitor's model and codes with what has come on each feed in `profiles`.

    Codes may well stop together with a model, so that is reported only while the model `is_watched`.
    """
    found: list[Finding] = []
    for feed, profile in profiles.items():
        lists = ((rules.monitor.model,),) if feed == "predictions" else rules.monitor.listed(feed)
        if not lists:
            continue
        check = _CodeCheck(feed, lists, profile, feeds.of(feed).no_warning_for)
        found += check.never_seen()
        if feed == "predictions":
            found += _scorers_never_seen(rules.monitor, profile)
        found += check.alike()
        if is_watched:
            found += check.stopped()
        found += check.unread()
    with_dates = (profile for profile in profiles.values() if profile.dated_events >= _FEWEST_DATED)
    dated = {code for profile in with_dates for code in profile.dated}
    if (
        rules.follow_up.needs_times_of_day
        and rules.treatments
        and dated & (rules.treatments | rules.outcomes)
    ):
        found.append(DatesAlone())
    return found


def _scorers_never_seen(monitor: MonitorConfig, profile: FeedProfile) -> Iterator[Finding]:
    """Find the monitor's `version`, or its challengers, if its model has had scores and these have not."""
    if profile.has_new_names or code_number("predictions", monitor.model) not in profile.named:
        return
    if code_number("predictions", monitor.scorer_name) not in profile.named:
        yield CodesNeverSeen(
            kind=UNMATCHED_CODE_KINDS["predictions"],
            feed="predictions",
            codes=[monitor.scorer_name],
            seen_instead=_versions_seen(monitor.model, profile),
            is_feed_empty=False,
        )
    scorers = challenger_scorers(monitor)
    for challenger in monitor.challengers:
        if challenger.has_own_scores and scorers[challenger.name].code not in profile.named:
            model = challenger.model or monitor.model
            models = sorted(commonest(profile.others, _MOST_SEEN_INSTEAD))
            yield ChallengerNeverSeen(
                challenger=challenger.name,
                scorer=scorer_name(model, challenger.version),
                seen=_versions_seen(model, profile) or models,
            )


def _versions_seen(model: str, profile: FeedProfile) -> list[str]:
    return [scorer_name(model, [version]) for version in profile.versions.get(match_key(model), ())]


@dataclass(frozen=True)
class _CodeCheck:
    """One monitor's lists of codes, against what has come on one feed."""

    feed: Feed
    lists: Sequence[Sequence[str]]
    profile: FeedProfile
    no_warning_for: Sequence[str]
    """Codes and patterns of which the site has said that it knows."""

    def never_seen(self) -> Iterator[CodesNeverSeen]:
        """Find the lists of which no code has come, and the single codes of short lists that have not."""
        missing = []
        for codes in self.lists:
            unseen = [code for code in codes if not self._has_come(code)]
            if len(unseen) == len(codes):
                missing += unseen
            elif len(codes) <= _LONGEST_SHORT_LIST:
                missing += self._worth_a_warning(unseen)
        if missing:
            yield CodesNeverSeen(
                kind=UNMATCHED_CODE_KINDS[self.feed],
                feed=self.feed,
                codes=missing,
                # The counts are of a sample, which depends on how the events were cut into batches.
                seen_instead=sorted(commonest(self.profile.others, _MOST_SEEN_INSTEAD)),
                is_feed_empty=not self.profile.events,
            )

    def alike(self) -> Iterator[CodesAlike]:
        """Find the codes on the feed that resemble one of the monitor's without matching it."""
        alike = {code for key in self._listed_keys() for code in self.profile.alike.get(key, ())}
        if codes := self._worth_a_warning(sorted(alike)):
            yield CodesAlike(kind=UNMATCHED_CODE_KINDS[self.feed], feed=self.feed, codes=codes)

    def stopped(self) -> Iterator[CodeStopped]:
        """Find the codes that used to come and no longer do.

        Only days on which the feed had any event are counted, so a feed that is late stops no code.
        """
        # Each day is kept as one hour of it, and those of the whole feed under the empty label.
        feed_days = self.profile.days.get("", Activity()).hours()
        labels = {label for codes in self.lists for label in tracked(codes)}
        for label in self._worth_a_warning(sorted(labels)):
            code_days = self.profile.days.get(label, Activity()).hours()
            if code_has_stopped(code_days, feed_days):
                last_day = int(code_days[-1]) * HOUR // DAY
                yield CodeStopped(
                    kind=UNMATCHED_CODE_KINDS[self.feed], feed=self.feed, code=label, last_day=last_day
                )

    def unread(self) -> Iterator[UnreadRecords]:
        """Find the records that may be about the monitor's codes, and could not be taken as events."""
        # The empty code stands for records whose code is unknown.
        of_interest = {"", *self._listed_keys()}
        for reason in get_args(UnreadReason):
            # Old history is rightly left out.
            if reason == "history":
                continue
            codes = self._worth_a_warning(sorted(self.profile.unread.get(reason, set()) & of_interest))
            if reason == "order":
                # Orders do no harm beside the records of what was given.
                codes = [code for code in codes if not self._has_come(code)]
            if codes:
                values = self.profile.unknown.get(reason, [])
                codes = [] if "" in codes else codes
                yield UnreadRecords(feed=self.feed, reason=reason, codes=codes, values=values)
        if self.lists and self.profile.placements.total().shared:
            yield UnreadRecords(feed=self.feed, reason="shared_stay", codes=[])

    def _has_come(self, code: str) -> bool:
        return code_number(self.feed, code) in self.profile.named

    def _listed_keys(self) -> set[str]:
        return {match_key(code) for codes in self.lists for code in codes}

    def _worth_a_warning(self, codes: Iterable[str]) -> list[str]:
        """Leave out the codes that `no_warning_for` covers."""
        patterns = [match_key(pattern) for pattern in self.no_warning_for]
        return [code for code in codes if not any(fits(pattern, match_key(code)) for pattern in patterns)]
