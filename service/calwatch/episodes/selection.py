"""Turns events into facts, and leaves out what no monitor names."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.covariates import pack_covariates
from calwatch.episodes.facts import UNNAMED, Facts, code_number, mix
from calwatch.episodes.links import MergeLinks, PartOfLinks
from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.events.coded import Coded, constant
from calwatch.events.codes import CodeBook
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import FEEDS, Feed, Link, match_key
from calwatch.events.times import LONG_AGO, NEVER


def code_book(monitors: Sequence[MonitorConfig], feed: Feed) -> CodeBook:
    counting = [each for each in monitors if feed == "treatments" and each.treatment.min_count > 1]
    lists, counted = ([own for each in group for own in each.listed(feed)] for group in (monitors, counting))
    return CodeBook(lists, counted, exact=feed == "predictions")


def _with_producers(events: EventColumns) -> Coded:
    """The covariates, with the producer as one more."""
    given, senders = events.covariates, events.producer
    pairs, places = np.unique(
        given.places * np.int64(len(senders.values)) + senders.places, return_inverse=True
    )
    values, names = np.divmod(pairs, max(1, len(senders.values)))
    both = zip(senders.values[names], given.values[values], strict=True)
    return Coded.listed([{"producer": name, **(own or {})} for name, own in both], places)


class Selection:
    """What the monitors of one configuration want from the feeds."""

    def __init__(self, config: Config) -> None:
        self._pseudonyms, self._zone = Pseudonyms(config.key), config.zone
        self.books = {feed: code_book(config.monitors, feed) for feed in FEEDS}
        self._copies = {feed: book.most_chosen() for feed, book in self.books.items()}
        self._by_encounter = any(monitor.join_on == "encounter" for monitor in config.monitors)
        self._covariates: dict[int, set[str]] = {}
        for monitor in config.monitors:
            for name in monitor.covariate_names:
                model = code_number("predictions", monitor.model)
                self._covariates.setdefault(model, set()).add(match_key(name))

    def facts(self, feed: Feed, events: EventColumns) -> tuple[Facts, NDArray[np.intp]]:
        """The facts among a feed's events, and the row that each came from.

        An event that monitors list under different names, such as a code and a pattern, is a fact for each.
        """
        names, copies = events.code.used(), self._copies[feed]
        table = np.full((len(names.values), copies), UNNAMED, np.uint64)
        for place, name in enumerate(names.values.tolist()):
            chosen = self.books[feed].chosen(name)
            table[place, : len(chosen)] = [code_number(feed, each) for each in chosen]
        codes = names.spread(table).ravel()
        # An event that no monitor names still matters if it may be the correction of one that it did.
        may_correct = events.event_id.present & ((events.recorded_at != LONG_AGO) | events.retracted)
        cells = np.flatnonzero(
            (codes != UNNAMED) | (may_correct.repeat(copies) if copies > 1 else may_correct)
        )
        rows, code = cells // copies if copies > 1 else cells, codes[cells]
        if len(rows) < len(events) or copies > 1:
            events = events[rows]

        event_id = self._pseudonyms.of_column(events.event_id, feed)
        if copies > 1:
            further = (cells % copies > 0) & (event_id != 0)
            event_id[further] = mix(event_id[further], cells[further] % copies)
        undated_retraction = events.retracted & (events.recorded_at == LONG_AGO)
        facts = Facts(
            patient=np.where(code == UNNAMED, event_id, self._pseudonyms.of_column(events.patient_id)),
            time=events.time,
            hours=events.hours,
            code=code,
            value=events.value + 0.0,
            encounter=self._pseudonyms.of_column(events.encounter_id, "encounter"),
            event_id=event_id,
            recorded_at=np.where(undated_retraction, NEVER, events.recorded_at),
            is_label=events.is_label,
            used_for_training=events.used_for_training,
            retracted=events.retracted,
            late=np.zeros(len(events), bool),
            covariates=self._packed_covariates(events, code),
        )
        return facts, rows

    def _packed_covariates(self, events: EventColumns, code: NDArray[np.uint64]) -> NDArray[np.object_]:
        if not self._covariates:
            return constant("", len(events))
        packed = np.full(len(events), "", object)
        for model, wanted in self._covariates.items():
            own = np.flatnonzero(code == model)
            given = _with_producers(events[own]) if "producer" in wanted else events.covariates[own].used()
            packed[own] = given.map(partial(pack_covariates, wanted=wanted), object)
        return packed

    def links(self, links: Sequence[Link]) -> tuple[Facts, NDArray[np.intp]]:
        """Turn links into facts. Returns them, and for each the place in `links` that it came from.

        Links between encounters are left out unless some monitor joins on the encounter.
        """
        merge_rows = [row for row, link in enumerate(links) if link.merged_from]
        part_rows = [row for row, link in enumerate(links) if link.part_of and self._by_encounter]
        merges = self._merge_links([links[row] for row in merge_rows])
        parts = self._part_of_links([links[row] for row in part_rows])
        return Facts.concat([merges.as_facts(), parts.as_facts()]), np.array(merge_rows + part_rows, np.intp)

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
