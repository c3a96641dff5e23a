"""Turns events into facts, and leaves out what no monitor names."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.amendments.rows import as_facts
from calwatch.episodes.covariates import pack_covariates
from calwatch.episodes.deaths.names import death_names
from calwatch.episodes.deaths.unlisted import notes_of_deaths
from calwatch.episodes.facts import UNNAMED, Facts, among, code_number, mix
from calwatch.episodes.links import MergeLinks, PartOfLinks
from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.episodes.results.descriptions import describe, with_arm, with_producer
from calwatch.episodes.results.producers import kept_producers
from calwatch.episodes.rules import Rules
from calwatch.episodes.scoring.scorers import Scorers, live_scorer
from calwatch.episodes.subjects.moved_visits import MovedVisits
from calwatch.episodes.versions import MOST_SIBLINGS
from calwatch.events.coded import Coded, constant
from calwatch.events.codes import CodeBook
from calwatch.events.columns import EventColumns
from calwatch.events.features import FeatureTable
from calwatch.events.features.choice import FeatureChoice
from calwatch.events.inputs import FEEDS, Feed, Link, match_key
from calwatch.events.times import LONG_AGO, NEVER


def code_book(monitors: Sequence[MonitorConfig], feed: Feed) -> CodeBook:
    """Gather the lists of codes that the monitors have for one feed, to match its events against."""
    if feed == "predictions":
        return Scorers(monitors).book
    lists = [codes for monitor in monitors for codes in monitor.listed(feed)]
    if feed == "outcomes":
        deaths = (death_names(monitor.outcome).filed_apart for monitor in monitors)
        lists += [tuple(names) for names in deaths if names]
    counted = [
        codes
        for monitor in monitors
        if feed == "treatments" and monitor.treatment.min_count > 1
        for codes in monitor.listed(feed)
    ]
    return CodeBook(lists, counted)


def _with_producers(events: EventColumns) -> Coded:
    """The events' covariates, with the producer as one more unless they have a covariate of that name."""
    # Both columns are coded, so only each pair that occurs needs a dict of its own.
    pairs = events.covariates.paired_with(events.producer)
    both = [{"producer": producer, **(values or {})} for values, producer in pairs.values]
    return Coded.listed(both, pairs.places)


def _ids_of_facts(event_id: NDArray[np.uint64], place: NDArray[np.intp], copies: int) -> NDArray[np.uint64]:
    """Give each further fact of an event an id of its own, or it would pass for another version.

    `place` numbers each event's facts. Every correction has a fact for the first `copies` places. Only a cell
    with several codes needs more, and those are siblings of the first, so that any later version ends them.
    """
    sibling = (place - copies + 1).clip(0).astype(np.uint64)
    is_sibling = (sibling > 0) & (sibling < MOST_SIBLINGS)
    further = np.where(is_sibling, event_id ^ sibling, mix(event_id, place))
    return np.where((place > 0) & (event_id != 0), further, event_id)


class Selection:
    """What the monitors of one configuration want from the feeds. It is where ids become pseudonyms."""

    def __init__(self, config: Config) -> None:
        self._pseudonyms = Pseudonyms(config.key)
        self._zone = config.zone
        self.books = {feed: code_book(config.monitors, feed) for feed in FEEDS}
        self._copies = {feed: book.most_chosen() for feed, book in self.books.items()}
        """By feed, the most facts that an event with one code can become."""
        self.scorers = Scorers(config.monitors)
        self._notes_deaths = any(Rules.of(monitor).overlooks_deaths for monitor in config.monitors)
        self._by_encounter = any(monitor.join_on == "encounter" for monitor in config.monitors)
        scorers = config.feeds.predictions
        self._producers = set(map(match_key, (*scorers.producers, *scorers.retired)))
        self._held_out = {live_scorer(monitor).code for monitor in config.monitors if monitor.hold_out}
        """The codes of the scores that have an arm."""
        self._covariates: dict[int, set[str]] = {}
        """By the code of a model, the covariates that the chart of any of its monitors reads."""
        self._groups: dict[int, set[str]] = {}
        """By the code of a model, the `groups` of all its monitors."""
        settings: dict[int, list[str | tuple[str, ...]]] = {}
        for monitor in config.monitors:
            model = live_scorer(monitor).code
            for name in monitor.covariate_names:
                self._covariates.setdefault(model, set()).add(match_key(name))
            for name in monitor.groups:
                self._groups.setdefault(model, set()).add(match_key(name))
            if monitor.features:
                settings.setdefault(model, []).append(monitor.features)
        self._choices = {model: FeatureChoice(features) for model, features in settings.items()}
        """By the code of a model that has any, the features of all its monitors."""

    def facts(
        self, feed: Feed, events: EventColumns, kept_versions: Coded | None = None
    ) -> tuple[Facts, NDArray[np.intp]]:
        """Turn a feed's events into facts. Returns them, and the row of `events` that each came from.

        An event that monitors list under different names, such as a code and a pattern, is a fact for each.
        `kept_versions` are stored in place of the events' own, which still decide whose scores they are.
        """
        # There is a cell for each fact that an event could become, and those that it does are picked out.
        copies = self._copies[feed]
        salts = None
        if feed == "predictions" and not self.scorers.are_whole_models:
            table, salts = self.scorers.codes_and_salts(events)
        else:
            table = self._code_numbers(feed, events)
        if kept_versions is not None:
            events = replace(events, model_version=kept_versions)
        width = table.shape[1]
        codes = table.ravel()
        # An event that no monitor names still matters if it may be the correction of one that it did.
        may_correct = events.event_id.present & ((events.recorded_at != LONG_AGO) | events.retracted)
        if salts is not None:
            # Another version of a model is another score, whichever id it has.
            may_correct &= ~self.scorers.are_read(events)
        if width > 1:
            may_correct = np.outer(may_correct, np.arange(width) < copies).ravel()
        cells = np.flatnonzero((codes != UNNAMED) | may_correct)
        code = codes[cells]
        rows = cells // width if width > 1 else cells
        if len(rows) < len(events) or width > 1:
            events = events[rows]

        event_id = self._pseudonyms.of_column(events.event_id, feed)
        if salts is not None:
            event_id = event_id ^ salts.ravel()[cells] * (event_id != 0)
        elif width > 1:
            event_id = _ids_of_facts(event_id, cells % width, copies)
        undated_retraction = events.retracted & (events.recorded_at == LONG_AGO)
        patient = self._pseudonyms.of_column(events.patient_or_stay)
        encounter = self._pseudonyms.of_column(events.encounter_id, "encounter")
        by_stay = constant(False, len(events), bool)
        if events.has_rows_by_stay:
            by_stay = ~events.patient_id.present & (code != UNNAMED)
            patient = np.where(by_stay, encounter, patient)
        description = self._descriptions(events, code)
        if feed == "predictions":
            description = self._of_scores(description, events, code)
        facts = Facts(
            # A correction that no monitor names is filed under its event, since only that need find it.
            patient=np.where(code == UNNAMED, event_id, patient),
            time=events.time,
            hours=events.hours,
            code=code,
            # Adding 0 turns -0.0 into 0.0, whose bits differ and would give a copy another fingerprint.
            value=events.value + 0.0,
            encounter=encounter,
            event_id=event_id,
            # A retraction that does not say when it was recorded outranks every other version.
            recorded_at=np.where(undated_retraction, NEVER, events.recorded_at),
            is_label=events.is_label,
            used_for_training=events.used_for_training,
            retracted=events.retracted,
            late=np.zeros(len(events), bool),
            by_stay=by_stay,
            covariates=self._packed_covariates(events, code),
            features=self._features(events, code),
            description=description,
        )
        return facts, rows

    @property
    def features_over_the_limit(self) -> set[str]:
        """The columns of files for which `features: all` has had no room."""
        return set[str]().union(*(choice.over_the_limit for choice in self._choices.values()))

    def deaths(self, feed: Feed, events: EventColumns) -> tuple[Facts, NDArray[np.intp]]:
        """Note the deaths among a feed's events, if some monitor lists none. Returns what `facts` does."""
        is_wanted = self._notes_deaths and feed == "outcomes"
        return notes_of_deaths(events if is_wanted else events[:0], self._pseudonyms)

    def _code_numbers(self, feed: Feed, events: EventColumns) -> NDArray[np.uint64]:
        """A row for each event, with the numbers of the names that it is listed under, and then `UNNAMED`."""
        codes = events.code.used()
        chosen = [self.books[feed].chosen(code) for code in codes.values.tolist()]
        table = np.full((len(chosen), max([self._copies[feed], *map(len, chosen)])), UNNAMED, np.uint64)
        for place, names in enumerate(chosen):
            table[place, : len(names)] = [code_number(feed, name) for name in names]
        return codes.spread(table)

    def _packed_covariates(self, events: EventColumns, code: NDArray[np.uint64]) -> NDArray[np.object_]:
        """For each event, as text, the covariates that the monitors of its model read."""
        if not self._covariates:
            return constant("", len(events))
        packed = np.full(len(events), "", object)
        for model, wanted in self._covariates.items():
            rows = np.flatnonzero(code == model)
            given = _with_producers(events[rows]) if "producer" in wanted else events.covariates[rows].used()
            packed[rows] = given.map(partial(pack_covariates, wanted=wanted), object)
        return packed

    def _features(self, events: EventColumns, code: NDArray[np.uint64]) -> FeatureTable:
        """For each event, the features that the monitors of its model keep."""
        parts = []
        for model, choice in self._choices.items():
            is_of_model = code == model
            if not is_of_model.any():
                continue
            scores = events.only(is_of_model)
            table = choice.of_table(scores.features) if scores.features.keys else choice.of_covariates(scores)
            if len(table) == len(events):
                return table
            parts.append((np.flatnonzero(is_of_model), table))
        return FeatureTable.scattered(parts, len(events))

    def _of_scores(self, descriptions: Coded, scores: EventColumns, code: NDArray[np.uint64]) -> Coded:
        """Add producers and arms to the descriptions of scores. Of a challenger's, only the risk is kept."""
        descriptions = with_producer(descriptions, kept_producers(scores, self._producers))
        if self._held_out:
            is_held_out = among(code, np.array(list(self._held_out), np.uint64))
            descriptions = with_arm(descriptions, scores.hidden, is_held_out)
        if self.scorers.shadow_codes and any(descriptions.values):
            is_in_shadow = among(code, np.array(self.scorers.shadow_codes, np.uint64))
            places = np.where(is_in_shadow, len(descriptions.values), descriptions.places)
            descriptions = Coded.listed([*descriptions.values, ""], places).merged()
        return descriptions

    def _descriptions(self, events: EventColumns, code: NDArray[np.uint64]) -> Coded:
        """For each event, its version and the values that its model's results keep as they are spelled."""
        descriptions = describe(events.model_version, events.covariates, set(), set())
        for model in self._covariates.keys() | self._groups.keys():
            rows = np.flatnonzero(code == model)
            if not len(rows):
                continue
            groups = self._groups.get(model, set())
            packed = self._covariates.get(model, set())
            given = (
                _with_producers(events[rows]) if "producer" in groups | packed else events.covariates[rows]
            )
            described = describe(events.model_version[rows], given, groups, packed)
            if len(rows) == len(events):
                return described
            places = descriptions.places.astype(np.intp)
            places[rows] = described.places + len(descriptions.values)
            descriptions = Coded(np.append(descriptions.values, described.values), places)
        return descriptions

    def links(self, links: Sequence[Link]) -> tuple[Facts, NDArray[np.intp]]:
        """Turn links into facts. Returns them, and for each the place in `links` that it came from.

        Unless some monitor joins on the encounter, a link between encounters says only whose they are.
        """
        merge_rows = [row for row, link in enumerate(links) if link.merged_from]
        part_rows = [row for row, link in enumerate(links) if link.part_of]
        merges = self._merge_links([links[row] for row in merge_rows])
        parts = self._part_of_links([links[row] for row in part_rows])
        of_parts = parts.as_facts() if self._by_encounter else parts.as_stays()
        rows = merge_rows + part_rows * (1 if self._by_encounter else 2)
        found = [merges.as_facts(), of_parts]
        if moved_rows := [row for row, link in enumerate(links) if link.encounter_moved_from]:
            found.append(self._moved_visits([links[row] for row in moved_rows]).as_facts())
        if amending_rows := [row for row, link in enumerate(links) if link.amendment]:
            amending = [links[row] for row in amending_rows]
            found.append(as_facts(amending, self._pseudonyms, self._zone, self._ids_of_outcomes))
        return Facts.concat(found), np.array(rows + moved_rows + amending_rows, np.intp)

    def _ids_of_outcomes(self, event_ids: Sequence[str]) -> list[int]:
        """Return every `event_id` that the facts of these outcomes can have. The first is the first one's."""
        ids = self._pseudonyms.of_optional(np.array(event_ids, object), "outcomes")
        further = (mix(ids, np.full(len(ids), place)) for place in range(1, self._copies["outcomes"]))
        found: list[int] = np.concatenate([ids, *further]).tolist()
        return found

    def _moved_visits(self, links: Sequence[Link]) -> MovedVisits:
        encounters = np.array([link.encounter_id for link in links], object)
        return MovedVisits(
            moved_from=self._pseudonyms.of([str(link.encounter_moved_from) for link in links]),
            patient=self._pseudonyms.of([link.patient_id for link in links]),
            encounter=self._pseudonyms.of_optional(encounters, "encounter"),
            time=np.array([link.since(self._zone) for link in links], np.int64),
        )

    def _merge_links(self, links: Sequence[Link]) -> MergeLinks:
        return MergeLinks(
            patient=self._pseudonyms.of([link.patient_id for link in links]),
            merged_from=self._pseudonyms.of([str(link.merged_from) for link in links]),
            time=np.array([link.since(self._zone) for link in links], np.int64),
        )

    def _part_of_links(self, links: Sequence[Link]) -> PartOfLinks:
        inner = np.array([link.encounter_id for link in links], object)
        outer = np.array([link.part_of for link in links], object)
        return PartOfLinks(
            patient=self._pseudonyms.of([link.patient_id for link in links]),
            encounter=self._pseudonyms.of_optional(inner, "encounter"),
            part_of=self._pseudonyms.of_optional(outer, "encounter"),
            time=np.array([link.since(self._zone) for link in links], np.int64),
        )
