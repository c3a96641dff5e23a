"""Hides the figures of a review from which a small count of patients could be worked out.

A rate times its denominator is a count, so a row gives away more counts than it prints. They fall into parts,
each of which is shown or hidden as one. The rows of a table also add up to the row of all patients, so a part
that is hidden in one row may have to be hidden in a second.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from calwatch.events.review import ReviewRow, ThresholdRow
from calwatch.web.cells import Cells

Part = Literal["episodes", "cases", "flags", "responses", "hits"]
"""All episodes; those with the outcome; the flagged; those treated after a flag; and flags by outcome."""

Hidden = Literal["small", "cover"]
"""Why a part is hidden: one of its own counts is small, or it would give away another row's."""

Counts = tuple[float, ...]

_LEFT_OUT = ("open", "ineligible", "early_outcome", "uncovered")
"""The fates of the episodes that a row's size does not count."""

# Each part comes after those that it would give away, and is hidden whenever one of them is.
_GIVES_AWAY: dict[Part, tuple[Part, ...]] = {
    "episodes": (),
    "cases": ("episodes",),
    "flags": ("episodes",),
    "responses": ("flags",),
    "hits": ("cases", "flags"),
}


@dataclass(eq=False)
class ScreenedRow:
    """A row of the review, and which of its parts must not be shown."""

    row: ReviewRow
    counts: dict[Part, Counts]
    """The counts that each part implies. A part that the review has withheld is left out."""
    hidden: dict[Part, Hidden] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of its episodes."""
        return int(self.counts["episodes"][0])

    def shows(self, part: Part) -> bool:
        """Whether a reader is given this part's counts."""
        return part in self.counts and part not in self.hidden

    def hide(self, part: Part, why: Hidden) -> None:
        """Hide a part, and every part that would give it away."""
        if self.hidden.get(part) != "small":
            self.hidden[part] = why
        for later, earlier in _GIVES_AWAY.items():
            if part in earlier:
                self.hide(later, why)


def screened(row: ReviewRow, cells: Cells) -> ScreenedRow:
    """Hide each part of a row that implies a small count by itself."""
    result = ScreenedRow(row, _implied_counts(row, cells))
    if row.too_small:
        result.hide("episodes", "small")
    for part, counts in result.counts.items():
        if any(map(cells.small, counts)):
            result.hide(part, "small")
    if "hits" not in result.counts and cells.min_cell > 1:
        # The measures that are left could still give a cell away, and it is not known how large that is.
        result.hide("hits", "cover")
    return result


def _implied_counts(row: ReviewRow, cells: Cells) -> dict[Part, Counts]:
    """Work out what a reader could. With nobody treated, these are the row's plain counts."""
    size = sum(count for fate, count in row.episodes.items() if fate not in _LEFT_OUT)
    counts: dict[Part, Counts] = {"episodes": (size,)}
    if level := row.level_counts:
        labelled = level.predicted if cells.predicts_labels else 0
        counts["cases"] = (level.observed, level.episodes - level.observed, labelled)
    if row.alerts or row.flag_rate:
        would_be_flagged = row.flag_rate.value * row.counted if row.flag_rate else None
        flagged = row.alerts.flagged if row.alerts else would_be_flagged or 0
        would_be_flagged = flagged if would_be_flagged is None else would_be_flagged
        counts["flags"] = (*_split(flagged, row.counted), *_split(would_be_flagged, row.counted))
    if row.alerts and row.alerts.treated_after_alert:
        flagged = row.alerts.flagged
        counts["responses"] = _split(row.alerts.treated_after_alert.value * flagged, flagged)
    if hits := _hits(row, row):
        counts["hits"] = hits
    return counts


def _split(part: float, whole: float) -> Counts:
    return part, whole - part


def _hits(rates: ReviewRow | ThresholdRow, row: ReviewRow) -> Counts:
    """Count the cases that are found and missed, and the others that are and are not flagged."""
    if not rates.sensitivity or not rates.specificity or row.observed is None:
        return ()
    others = row.episodes.get("monitored", 0) - row.observed
    return (
        *_split(rates.sensitivity.value * row.observed, row.observed),
        *_split(rates.specificity.value * others, others),
    )


def cover(whole: ScreenedRow, rows: Sequence[ScreenedRow], cells: Cells) -> None:
    """Hide more of `rows`, the earliest first, until taking the shown ones from `whole` leaves nothing small.

    No episode may be in two of the rows.
    """
    for part in _GIVES_AWAY:
        for row in rows:
            if not row.size or not row.shows(part):
                continue
            if not _leaves_small(whole, rows, part, cells):
                break
            row.hide(part, "cover")


def _leaves_small(whole: ScreenedRow, rows: Sequence[ScreenedRow], part: Part, cells: Cells) -> bool:
    """Whether what the shown rows leave of `whole` is a small count, or can be made up in one way only."""
    shown = [row for row in rows if row.shows(part)]
    if not whole.shows(part) or sum(row.size for row in shown) >= whole.size:
        return False
    unseen = [row.counts[part] for row in rows if part in row.counts and part in row.hidden]
    for index, total in enumerate(whole.counts[part]):
        left = total - sum(row.counts[part][index] for row in shown)
        if cells.small(left) or _is_pinned(left, [counts[index] for counts in unseen], cells):
            return True
    return False


def _is_pinned(total: float, unseen: Sequence[float], cells: Cells) -> bool:
    """Whether a total is the least or the most that its hidden counts can make, which gives each away.

    >>> _is_pinned(18, [9, 9], Cells(10)), _is_pinned(17, [9, 8], Cells(10))
    (True, False)
    """
    few = sum(map(cells.small, unseen))
    many = sum(round(count) >= cells.min_cell for count in unseen)
    is_least = round(total) == few + many * cells.min_cell
    is_most = not many and round(total) == few * (cells.min_cell - 1)
    return few > 0 and (is_least or is_most)


def safe_thresholds(
    thresholds: Sequence[ThresholdRow], whole: ScreenedRow, cells: Cells
) -> list[ThresholdRow]:
    """Keep the thresholds that imply no small count, alone or by their difference from another that is kept.

    They must also differ enough from `whole`, which the other tables show. The monitor's own comes first.
    """
    if "cases" in whole.hidden:
        return []
    kept = []
    known: list[Counts] = []
    if whole.shows("flags"):
        known.append((*whole.counts["flags"][2:], *(whole.counts["hits"] if whole.shows("hits") else ())))
    for row in sorted(thresholds, key=lambda row: not row.is_current):
        hits = _hits(row, whole.row)
        flagged = row.flag_rate.value * whole.row.counted if row.flag_rate else 0
        counts = (*_split(flagged, whole.row.counted), *hits)
        steps = [abs(count - other) for others in known for count, other in zip(counts, others, strict=False)]
        if not any(map(cells.small, (*counts, *steps))):
            known.append(counts)
            kept.append(row if hits or cells.min_cell == 1 else _flag_rate_alone(row))
    return sorted(kept, key=lambda row: row.threshold)


def _flag_rate_alone(row: ThresholdRow) -> ThresholdRow:
    """Drop the measures that could give away a cell whose size is not known."""
    return row.model_copy(update=dict.fromkeys(("sensitivity", "specificity", "ppv", "net_benefit")))


def hidden_fates(episodes: Mapping[str, int], cells: Cells) -> dict[str, Hidden]:
    """Name the fates whose counts must be hidden. Those that make up a row's size must cover each other.

    >>> hidden_fates({"monitored": 90, "treated": 3, "open": 40}, Cells(10))
    {'treated': 'small', 'monitored': 'cover'}
    """
    hidden: dict[str, Hidden] = {fate: "small" for fate, count in episodes.items() if cells.small(count)}
    summed = [fate for fate, count in episodes.items() if count and fate not in _LEFT_OUT]
    for fate in sorted(summed, key=episodes.__getitem__):
        unseen = [episodes[other] for other in summed if other in hidden]
        if cells.small(sum(unseen)) or _is_pinned(sum(unseen), unseen, cells):
            hidden.setdefault(fate, "cover")
    return hidden
