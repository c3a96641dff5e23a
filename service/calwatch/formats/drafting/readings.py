"""Drafts how each table of each feed is read."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress

from calwatch.config.inputs import FEED_FIELDS
from calwatch.errors import InputError
from calwatch.events.inputs import Feed
from calwatch.formats.clinical.hl7_syntax import parse_message, split_messages
from calwatch.formats.contents import Contents
from calwatch.formats.drafting.choosing.answers import draft_answer, draft_flag
from calwatch.formats.drafting.choosing.codes import CLEAR_RATING, rate_codes, unit_column
from calwatch.formats.drafting.choosing.ids import Identity, IdFinder
from calwatch.formats.drafting.choosing.lookups import joins
from calwatch.formats.drafting.choosing.measurements import score_rows
from calwatch.formats.drafting.choosing.risks import draft_risk, draft_scale, rate_risks
from calwatch.formats.drafting.choosing.times import TimeDrafter, rate_times, time_columns
from calwatch.formats.drafting.choosing.wide import (
    ColumnEvent,
    flagged_events,
    inpatient_rows,
    is_named_for,
    stay_events,
)
from calwatch.formats.drafting.questions import MOST_CHOICES, Ask, best, choose, ranked
from calwatch.formats.drafting.sampling import names
from calwatch.formats.drafting.sampling.columns import Holds, SampledColumn
from calwatch.formats.drafting.sampling.tables import SampledTable, SampleShelf, lookup_path
from calwatch.formats.drafting.sources import DraftedSource
from calwatch.formats.values import column_key
from calwatch.wording.drafts import remarks

DRAFTING_ORDER: tuple[Feed, ...] = ("predictions", "outcomes", "treatments")
"""In a table that serves every feed, the later ones choose among the columns that are left."""

# The columns by which seismometer's table of events is known.
_SEISMOMETER_EVENTS = {"id", "type", "eventtime", "value"}
_ANSWER_FIELDS = {"treatments": "given", "outcomes": "occurred"}
_OF_A_STAY = (names.ADMISSION, names.DISCHARGE, names.DEATH)
_SINCE_ADMISSION = names.stems("offset elapsed (since|from|after)_adm")


class SourceDrafter:
    """Drafts the sources of all feeds, so that they agree on who the patient is and when time begins."""

    def __init__(self, tables: Mapping[Feed, Sequence[SampledTable]], shelf: SampleShelf, ask: Ask) -> None:
        self._shelf = shelf
        self._ask = ask
        self._scores = tables["predictions"]
        others = [*tables["treatments"], *tables["outcomes"]]
        everything = [*self._scores, *others]
        has_dates = any(table.messages or table.holding(Holds.TIMES, Holds.DATES) for table in everything)
        self._ids = IdFinder(self._scores[0], others, shelf, ask, by_stay=not has_dates)
        self._times = TimeDrafter(everything, shelf, ask)
        self._score_times: dict[SampledTable, SampledColumn | None] = {}
        self._outcome_columns: list[SampledColumn] = []

    def sources(self, feed: Feed, table: SampledTable) -> list[DraftedSource]:
        """Draft a source for each kind of event that a table has. Follow `DRAFTING_ORDER`."""
        if table.messages:
            return [_of_messages(table, table.messages, feed)]
        if feed != "predictions" and {column.key for column in table.columns} == _SEISMOMETER_EVENTS:
            return [DraftedSource(table, {"format": "seismometer"})]
        identity = self._ids.of(table)
        if feed == "predictions":
            return [self._of_scores(table, identity)]
        codes = rate_codes(table, identity.columns, self._shelf)
        has_coded_rows = self._has_coded_rows(table, codes)
        if feed == "outcomes" and (unit := unit_column(table)):
            kinds = {column: rating for column, rating in codes.items() if column is not unit}
            of_kinds = [self._of_rows(feed, table, identity, kinds)] if has_coded_rows and kinds else []
            return [self._of_moves(table, identity, unit), *of_kinds]
        sources = [] if has_coded_rows else self._of_columns(feed, table, identity, codes)
        if not sources and table in self._scores and max(codes.values(), default=0) < CLEAR_RATING + 1:
            # Nothing in a row of scores says that an event happened.
            source = self._of_event(feed, table, identity, ColumnEvent(feed.removesuffix("s"), None))
            source.read(_ANSWER_FIELDS[feed], None)
            return [source]
        return sources or [self._of_rows(feed, table, identity, codes)]

    def _begun(self, feed: Feed, table: SampledTable, identity: Identity) -> DraftedSource:
        """Begin a source with its ids, and with the fields that the table has under their own names."""
        source = DraftedSource(table)
        identity.draft(source)
        for name in ("event_id", "recorded_at", "retracted", "producer", "used_for_training", "hidden"):
            if name in FEED_FIELDS[feed] and (column := table.named(column_key(name))):
                source.use(name, column)
        return source

    def _of_scores(self, table: SampledTable, identity: Identity) -> DraftedSource:
        source = self._begun("predictions", table, identity)
        rows = None if table.named("risk") else score_rows(table, identity.columns, self._shelf, self._ask)
        if rows and rows.rating <= max(rate_risks(table, identity.columns).values(), default=0):
            rows = None
        ratings = {
            column: rating for column, rating in rate_times(table).items() if _may_time_a_score(column)
        }
        if any(column.holds is Holds.NUMBERS and column.says(_SINCE_ADMISSION) for column in ratings):
            # The admission is then only what the offset counts from.
            starts = [column for column in ratings if column.is_dated and column.says(names.ADMISSION)]
            ratings |= dict.fromkeys(starts, 1)
        time = choose(ratings, self._ask, remarks.WHICH_TIME.format(table=table.title))
        self._score_times[table] = time
        self._draft_time(source, time, identity, is_a_score=True)
        source.leave_out_untimed()
        if rows:
            source.read("risk", rows.value)
            source.put(("where", source.use("where", rows.kind)), [rows.name], remarks.SCORE_ROWS)
            source.put(("constants", "model"), rows.name)
            draft_scale(source, rows.value, self._ask)
        else:
            draft_risk(source, [*identity.columns, *time_columns(table)], self._ask)
        return source

    def _has_coded_rows(self, table: SampledTable, codes: dict[SampledColumn, float]) -> bool:
        """Tell whether each row is one event with a code, as against a stay or a patient."""
        time = best(rate_times(table))
        if table.named("code") and table.named("time"):
            return True
        if table in self._scores or time is None or time.says(*_OF_A_STAY):
            return False
        is_of_stays = table.says(names.TABLE_OF_STAYS) and stay_events(table, self._shelf)
        return not is_of_stays and max(codes.values(), default=0) >= CLEAR_RATING

    def _of_moves(self, table: SampledTable, identity: Identity, unit: SampledColumn) -> DraftedSource:
        """Draft a source whose codes are the units that patients enter."""
        source = self._begun("outcomes", table, identity)
        time = choose(rate_times(table), self._ask, remarks.WHICH_TIME.format(table=table.title))
        self._draft_time(source, time, identity, is_a_score=False)
        source.read("code", unit)
        source.leave_out_untimed()
        if unit.blanks:
            # Under `missing`, the rows of those who leave would count as lost.
            source.put(("where", unit.place), sorted(unit.distinct.to_pylist()), remarks.IN_A_UNIT)
        return source

    def _of_rows(
        self, feed: Feed, table: SampledTable, identity: Identity, codes: dict[SampledColumn, float]
    ) -> DraftedSource:
        """Draft a source for a table that has one event in each row."""
        source = self._begun(feed, table, identity)
        time = choose(rate_times(table), self._ask, remarks.WHICH_TIME.format(table=table.title))
        if time is None and feed == "outcomes" and (end := self._times.discharge_of(table, identity.stay)):
            time = end
            source.notes.append(remarks.AT_THE_END)
        elif time is None:
            source.warn(remarks.UNTIMED_ROWS.format(table=table.title))
        self._draft_time(source, time, identity, is_a_score=False)
        code = choose(codes, self._ask, remarks.WHICH_CODE.format(table=table.title))
        if code:
            source.read("code", code)
            source.leave_out_untimed()
            if not code.lookups:
                source.leave_out_blanks("code", code)
            if rivals := [
                column.place
                for column in ranked(codes)
                if codes[column] >= CLEAR_RATING and column is not code
            ]:
                source.notes.append(remarks.OTHER_CODES.format(columns=", ".join(rivals[:MOST_CHOICES])))
        else:
            name = "death" if table.says(names.DEATH) else table.words.replace(" ", "_") or feed
            source.put(("constants", "code"), name, remarks.ONE_CODE)
        draft_answer(source, _ANSWER_FIELDS[feed], self._shelf, self._ask)
        return source

    def _of_columns(
        self, feed: Feed, table: SampledTable, identity: Identity, codes: dict[SampledColumn, float]
    ) -> list[DraftedSource]:
        """Draft a source for each kind of event that has a column of its own."""
        are_treatments = feed == "treatments"
        events = [] if are_treatments else stay_events(table, self._shelf)
        taken = [*identity.columns, self._score_times.get(table), *self._outcome_columns]
        taken += [event.flag or event.time for event in events]
        flagged = flagged_events(table, list(filter(None, taken)), are_treatments=are_treatments)
        named = [event for event in flagged if is_named_for(event, are_treatments=are_treatments)]
        if table not in self._scores and not events:
            has_a_name = not named and max(codes.values(), default=0) >= CLEAR_RATING - 1
            has_one_kind = len(flagged) < 2 and not any(event.flag for event in flagged)
            if has_a_name or has_one_kind or table.named(_ANSWER_FIELDS[feed]):
                return []
        if not named and not events and flagged:
            question = remarks.WHICH_COLUMN.format(table=table.title, feed=feed)
            choices = [event.code for event in flagged[:MOST_CHOICES]]
            named = [flagged[self._ask(question, choices) if len(flagged) > 1 else 0]]
        if not are_treatments:
            self._outcome_columns += filter(None, (event.flag or event.time for event in events + named))
        sources = [self._of_event(feed, table, identity, event) for event in events + named[:MOST_CHOICES]]
        if [event.code for event in events].count("death") > 1:
            sources[len(events) - 1].notes.append(remarks.UNDATED_DEATHS)
        if sources and (others := [event.code for event in flagged if event not in named]):
            sources[0].notes.append(
                remarks.OTHER_EVENTS.format(columns=", ".join(others[: 2 * MOST_CHOICES]))
            )
        return sources

    def _of_event(
        self, feed: Feed, table: SampledTable, identity: Identity, event: ColumnEvent
    ) -> DraftedSource:
        source = self._begun(feed, table, identity)
        time = event.time
        if time is None:
            time = self._score_times[table] if table in self._scores else best(rate_times(table))
            if time and time.says(names.ADMISSION) and table not in self._scores:
                time = None  # The event would come before the score.
        if time is None or (event.time is None and table in self._scores):
            source.notes.append(remarks.UNTIMED_EVENT.format(code=event.code))
        self._draft_time(source, time or self._time_of_the_score(table, identity), identity, is_a_score=False)
        source.put(("constants", "code"), event.code)
        if event.code in ("admission", "discharge") and (stays := inpatient_rows(table, self._shelf)):
            source.put(("where", source.use("class", stays[0])), stays[1], remarks.INPATIENTS)
        if event.flag and event.words:
            source.put(("where", source.use("where", event.flag)), list(event.words), remarks.DIED)
        elif event.flag:
            draft_flag(source, _ANSWER_FIELDS[feed], event.flag)
        return source

    def _time_of_the_score(self, table: SampledTable, identity: Identity) -> SampledColumn | None:
        """Find the time of each row's score, if each stay or patient has only one."""
        wanted = {(lookup_path(scores), time.name) for scores, time in self._score_times.items() if time}
        gained = (
            column
            for key in identity.columns
            for columns in joins(key, table, self._shelf)
            for column in columns
        )
        return next((column for column in gained if (column.lookups[-1].file, column.name) in wanted), None)

    def _draft_time(
        self, source: DraftedSource, time: SampledColumn | None, identity: Identity, *, is_a_score: bool
    ) -> None:
        if time:
            self._times.draft(source, time, identity.columns)
        else:
            # At the start of its stay, an event would come before a score that has a time of its own.
            may_be_at_the_start = is_a_score or not any(self._score_times.values())
            self._times.draft_start(source, identity.columns if may_be_at_the_start else ())


def _may_time_a_score(column: SampledColumn) -> bool:
    """Tell whether a column could say when a score was made. A wide table's durations end long after it."""
    if column.says(names.DEATH, names.LAST_SEEN):
        return False
    if column.holds is not Holds.NUMBERS:
        return column.filled > 0.5 or column.holds is Holds.NOTHING
    is_of_a_score = column.says(
        names.stems("offset elapsed since scor predict dte date", whole="hours? minutes?")
    )
    return is_of_a_score and not column.says(names.DISCHARGE, names.END, names.stems("los vent"))


def _of_messages(table: SampledTable, contents: Contents, feed: Feed) -> DraftedSource:
    """Draft a source for FHIR or HL7 v2, which say themselves where the fields are."""
    source = DraftedSource(table, {"format": contents.kind})
    authorities = _authorities(contents.start) if contents.kind == "hl7v2" else []
    if len(authorities) > 1:
        remark = remarks.AUTHORITY.format(seen=", ".join(authorities))
        source.put(("assigning_authority",), authorities[0], remark)
    return source


def _authorities(data: bytes) -> list[str]:
    """List the commonest assigning authorities of the patient identifiers in HL7 messages."""
    seen: Counter[str] = Counter()
    for _, lines in split_messages(data):
        with suppress(InputError):
            for pid in (segment for segment in parse_message(lines, None) if segment.name == "PID"):
                seen.update(pid.part(cx, 4) or pid.part(cx, 4, 2) for cx in pid.repetitions(3))
    return [name for name, _ in seen.most_common(10) if name]
