"""What a chapter says of each challenger, with all that must be hidden taken out."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import timedelta

from calwatch.config.trials.challengers import Challenger
from calwatch.config.trials.versions import version_key
from calwatch.events.proof.challengers import ChallengerRow, ModelFigures
from calwatch.events.review import ReviewRow
from calwatch.review.groups import MISSING, OTHER
from calwatch.web.review.chapter import Chapter
from calwatch.web.review.tables import Entry, ReviewTable, TableLine
from calwatch.wording.phrases import Subject
from calwatch.wording.proof import challengers as words
from calwatch.wording.review import days

LIVE = "Live model"
_OF_RISKS = ("level", "slope", "auc")
_OF_FLAGS = ("flag_rate", "net_benefit")
# The first page owns up to missing scores from this share of the episodes, or if they are selective.
_MANY_UNSCORED = 0.1
# The first page gives the workload of a better challenger whose flag rate differs by this factor.
_MUCH_WORK = 1.2
# A challenger's scores, or a version's, have ended once the chapter's episodes run this much further.
_ENDED_AFTER = timedelta(days=14)


@dataclass(frozen=True)
class ChallengerSection:
    """One challenger's part of a chapter."""

    name: str
    sentence: str
    """Whether it is better, over all the episodes."""
    details: list[str]
    """What the challenger would mean for the wards, or what is awaited."""
    cautions: list[str]
    """What must be read with the sentence."""
    notes: list[str] = field(default_factory=list)
    """What a statistician would ask next. Only the document has room for it."""
    basis: str | None = None
    """Which episodes were compared."""
    models: ReviewTable | None = None
    """The two models side by side. It is None if nothing is known."""
    gains: ReviewTable | None = None
    """The paired differences, for all the episodes and for each period, version and group."""


def challengers_headline(chapter: Chapter) -> str | None:
    """Say in one sentence how a chapter's challengers stand, if it has any."""
    rows = chapter.whole.challengers
    if len(rows) == 1:
        return _sentence(chapter, 0)
    return words.headline(rows) if rows else None


def challenger_sections(chapter: Chapter) -> list[ChallengerSection]:
    """Arrange each challenger's part, in the order of the configuration."""
    return [_section(chapter, number) for number in range(len(chapter.whole.challengers))]


def _section(chapter: Chapter, number: int) -> ChallengerSection:
    row = chapter.whole.challengers[number]
    has_own_scores = chapter.settings.challengers[number].has_own_scores
    cells = chapter.cells
    sentence = _sentence(chapter, number)
    is_superseded = _is_superseded(chapter.settings.challengers[number], chapter)
    has_ended = _has_ended(row, chapter)
    details: list[str] = []
    cautions: list[str] = []
    notes: list[str] = []
    if is_superseded:
        if not row.withheld:
            cautions.append(words.superseded_sentence(None))
    elif not row.episodes and chapter.has_figures:
        details.append(words.no_scores_sentence(has_own_scores=has_own_scores))
    elif row.unscored:
        unscored = None if cells.small(row.unscored) else row.unscored
        stopped = row.last_day if has_ended else None
        are_many = row.unscored > _MANY_UNSCORED * (row.unscored + row.episodes)
        missed = words.unscored_sentence(unscored, stopped, differ=row.unscored_differ and not row.withheld)
        (cautions if has_ended or are_many or row.unscored_differ else notes).append(missed)
    if row.live is None or row.challenger is None:
        return ChallengerSection(row.name, sentence, details, cautions, notes)

    if not (has_ended or is_superseded) and (forecast := words.forecast_sentence(row)):
        details.append(forecast)
    models = _model_table(row, row.live, row.challenger, chapter)
    live_flags, flags = (line.entries.get("flag_rate", Entry()).measure for line in models.lines)
    if flags and live_flags:
        fewer, more = sorted((flags.value, live_flags.value))
        is_a_catch = row.verdict == "better" and not is_superseded and more > _MUCH_WORK * fewer
        (cautions if is_a_catch else details).append(words.workload_sentence(flags, live_flags))
    if row.net_benefit_gain and all(line.entries["net_benefit"].measure for line in models.lines):
        notes.append(words.benefit_sentence(row.net_benefit_gain))
    if row.auc_gain and _may_rank_otherwise(chapter.settings.challengers[number]):
        notes.append(words.auc_sentence(row.auc_gain))
    if row.blind:
        notes.append(words.SOME_ARE_BLIND)

    parts = list(_parts(chapter, number))
    for verdict in ("worse", "better"):
        labels = [label for label, part in parts if part.verdict == verdict]
        if labels and verdict != row.verdict:
            cautions.append(words.exceptions_sentence(verdict, labels))
    # No count follows from a gain, so the rows of this table need not cover one another.
    lines = [_gain_line(label, part) for label, part in parts]
    gains = ReviewTable("part", ("gain",), [*lines, _gain_line("All", row, is_total=True)])
    return ChallengerSection(
        row.name, sentence, details, cautions, notes, _basis(row, chapter), models, gains
    )


def _sentence(chapter: Chapter, number: int) -> str:
    row = chapter.whole.challengers[number]
    if row.withheld and _is_superseded(chapter.settings.challengers[number], chapter):
        return words.superseded_sentence(row.name)
    return words.verdict_sentence(row, Subject(chapter.settings).outcome)


def _is_superseded(challenger: Challenger, chapter: Chapter) -> bool:
    """Whether it corrects the live scores of versions that have given way to another."""
    correction = challenger.correction
    end = chapter.whole.last_day
    if challenger.has_own_scores or correction is None or not correction.fitted_to or end is None:
        return False
    # A review of earlier dates may end before those versions began.
    if correction.fitted_through and end < correction.fitted_through:
        return False
    latest = [
        row.version
        for row in chapter.monitor.rows
        if _way(row) == (False, True, False) and row.last_day and end - row.last_day <= _ENDED_AFTER
    ]
    if not latest or OTHER in latest:
        return False
    in_use = {version_key(None if version == MISSING else version) for version in latest}
    return in_use.isdisjoint(map(version_key, correction.fitted_to))


def _has_ended(row: ChallengerRow, chapter: Chapter) -> bool:
    """Whether the live model has long gone on alone, so that waiting brings no more episodes to compare."""
    if row.last_day is None or chapter.whole.last_day is None:
        return False
    return chapter.whole.last_day - row.last_day > _ENDED_AFTER + chapter.settings.outcome.window


def _may_rank_otherwise(challenger: Challenger) -> bool:
    """Whether its AUC can differ. A correction of everybody's live scores keeps their order."""
    return challenger.has_own_scores or bool(challenger.correction and challenger.correction.subgroup)


def _basis(row: ChallengerRow, chapter: Chapter) -> str:
    # Taken from the chapter's own count, the number compared could give a small one away.
    left_out = abs((chapter.total.entries["episodes"].count or 0) - row.episodes)
    is_revealing = chapter.cells.small(left_out) or chapter.cells.small(row.unscored)
    return words.basis_sentence(None if is_revealing else row.episodes, days(row.first_day, row.last_day))


def _parts(chapter: Chapter, number: int) -> Iterator[tuple[str, ChallengerRow]]:
    """Yield each period, version and group that holds only some of the compared episodes, with its name."""
    everybody = chapter.whole.challengers[number].episodes
    one_way = [row for row in chapter.monitor.rows if sum(_way(row)) == 1]
    for row in sorted(one_way, key=_way):
        part = row.challengers[number]
        if chapter.cells.min_cell <= part.episodes <= everybody - chapter.cells.min_cell:
            yield _label(row), part


def _way(row: ReviewRow) -> tuple[bool, bool, bool]:
    """Say in which ways a row divides the episodes. It sorts periods first, and groups last."""
    return row.by is not None, row.version is not None, row.period is not None


def _label(row: ReviewRow) -> str:
    if row.by is not None:
        return f"{row.by}: {row.group}"
    return row.period or f"version {row.version}"


def _model_table(
    row: ChallengerRow, live: ModelFigures, rival: ModelFigures, chapter: Chapter
) -> ReviewTable:
    columns = (*_OF_RISKS, *(_OF_FLAGS if live.flag_rate else ()))
    lines = []
    for label, figures in ((LIVE, live), (row.name, rival)):
        hidden = _revealing(figures, row.episodes, chapter)
        entries = {}
        for column in columns:
            measure = getattr(figures, column)
            reason = "small" if column in hidden else None if measure else "no_fit"
            entries[column] = Entry(reason=reason) if reason else Entry(measure=measure)
        lines.append(TableLine(label, entries))
    return ReviewTable("model", columns, lines)


def _revealing(figures: ModelFigures, episodes: int, chapter: Chapter) -> tuple[str, ...]:
    """Name the figures at the threshold from which a small count of flags could be worked out."""
    if figures.flag_rate is None or figures.net_benefit is None:
        return ()
    flagged = figures.flag_rate.value * episodes
    if chapter.cells.splits_small(flagged, episodes):
        return _OF_FLAGS
    threshold = chapter.settings.threshold or 0
    found = figures.net_benefit.value * episodes * (1 - threshold) + flagged * threshold
    return ("net_benefit",) if chapter.cells.splits_small(found, flagged) else ()


def _gain_line(label: str, row: ChallengerRow, *, is_total: bool = False) -> TableLine:
    entry = Entry(measure=row.gain, reason=row.withheld)
    return TableLine(label, {"gain": entry}, [words.standing_of(row)], is_total)
