"""What the account of a feed showed around a change in calibration. It names only what could be looked at."""

from collections.abc import Iterator
from datetime import datetime

from calwatch.findings.holes import FeedLook
from calwatch.wording.phrases import Subject, listed, times

# Other codes have gone on if their volume is within this factor of the usual.
_USUAL_VOLUME = 1.25


def check_the_feed_first(change_time: datetime, subject: Subject) -> str:
    """The first step after too few cases, which a feed that has lost outcomes would show as well."""
    return (
        f"First ask {subject.owner_of('outcomes')} whether the outcomes feed has lost records since "
        f"{subject.date(change_time)}, which would look just like fewer cases."
    )


def look_in_words(look: FeedLook, min_cell: int) -> list[str]:
    """Say what became of a feed's records since the change, and what else on the feed went on."""
    return [*_shares(look, min_cell), *_other_traffic(look)]


def _shares(look: FeedLook, min_cell: int) -> Iterator[str]:
    records = look.accepted + look.refused
    if not records:
        yield f"The {look.feed} feed has had no record of its codes since the change."
        return

    def share(count: int) -> str:
        if not count:
            return "none"
        if min(count, records) < min_cell:
            return "a few"
        return "under 1%" if count < records / 100 else f"{min(count / records, 1):.0%}"

    yield (
        f"Of its {look.feed} since the change, {share(look.refused)} were rejected, {share(look.late)} came "
        f"too late to count and {share(look.unmatched)} had no score in the window before them."
    )


def _other_traffic(look: FeedLook) -> Iterator[str]:
    seen = []
    if look.other_codes is not None:
        is_usual = 1 / _USUAL_VOLUME <= look.other_codes <= _USUAL_VOLUME
        volume = "went on as usual" if is_usual else f"came at {times(look.other_codes)} their usual rate"
        seen.append(f"its other codes {volume}")
    if look.silent_producers:
        seen.append(f"nothing came from {' or '.join(look.silent_producers)}")
    elif look.sending_producers > 1:
        seen.append(f"{look.sending_producers} producers went on sending")
    if look.heartbeats_went_on is not None:
        seen.append(f"its heartbeats {'went on' if look.heartbeats_went_on else 'stopped'}")
    if seen:
        yield f"On that feed, {listed(seen, 'and')}."
    if look.other_codes is None:
        yield "That feed has too few other codes to show whether it has thinned."
