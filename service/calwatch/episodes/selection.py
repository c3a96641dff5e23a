"""Turns events into facts, and leaves out what no monitor names."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from calwatch.config import Config, MonitorConfig
from calwatch.episodes.covariates import pack_covariates
from calwatch.episodes.facts import UNNAMED, Facts, code_number, mix
from calwatch.episodes.links import MERGE, PART_OF
from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.events.codes import CodeBook
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import FEEDS, Feed, Link, match_key
from calwatch.events.times import LONG_AGO, NEVER


def code_book(monitors: Sequence[MonitorConfig], feed: Feed) -> CodeBook:
    counting = [each for each in monitors if feed == "treatments" and each.treatment.min_count > 1]
    lists, counted = ([own for each in group for own in each.listed(feed)] for group in (monitors, counting))
    return CodeBook(lists, counted, exact=feed == "predictions")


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
        names, copies = events.code.tolist(), self._copies[feed]
        places = {name: place for place, name in enumerate(set(names))}
        table = np.full((len(places), copies), UNNAMED, np.uint64)
        for name, place in places.items():
            chosen = self.books[feed].chosen(name)
            table[place, : len(chosen)] = [code_number(feed, each) for each in chosen]
        codes = table[np.fromiter(map(places.__getitem__, names), np.intp, len(names))]
        # An event that no monitor names still matters if it may be the correction of one that it did.
        may_correct = events.event_id.astype(bool) & ((events.recorded_at != LONG_AGO) | events.retracted)
        rows, copy = np.nonzero((codes != UNNAMED) | may_correct[:, None])
        code = codes[rows, copy]
        if len(rows) < len(events) or copies > 1:
            events = events[rows]

        event_id = self._pseudonyms.of_optional(events.event_id, feed)
        further = (copy > 0) & (event_id != 0)
        event_id[further] = mix(event_id[further], copy[further])
        undated_retraction = events.retracted & (events.recorded_at == LONG_AGO)
        covariates = np.full(len(events), "", object)
        for model, wanted in self._covariates.items():
            own = np.flatnonzero(code == model)
            given = events.covariates[own].tolist()
            if "producer" in wanted:
                senders = events.producer[own].tolist()
                given = [
                    {"producer": name, **(values or {})} for name, values in zip(senders, given, strict=True)
                ]
            covariates[own] = [pack_covariates(values, wanted) for values in given]
        facts = Facts(
            patient=np.where(code == UNNAMED, event_id, self._pseudonyms.of(events.patient_id.tolist())),
            time=events.time,
            hours=events.hours,
            code=code,
            value=events.value + 0.0,
            encounter=self._pseudonyms.of_optional(events.encounter_id, "encounter"),
            event_id=event_id,
            recorded_at=np.where(undated_retraction, NEVER, events.recorded_at),
            is_label=events.is_label,
            used_for_training=events.used_for_training,
            retracted=events.retracted,
            late=np.zeros(len(events), bool),
            covariates=covariates,
        )
        return facts, rows

    def links(self, links: Sequence[Link]) -> tuple[Facts, NDArray[np.intp]]:
        """The same for links."""
        merges = [row for row, link in enumerate(links) if link.merged_from]
        parts = [row for row, link in enumerate(links) if link.part_of and self._by_encounter]
        chosen, none = [links[row] for row in merges + parts], np.zeros(len(merges + parts), np.uint64)

        def encounters(field: str) -> NDArray[np.uint64]:
            ids = np.array([getattr(links[row], field) for row in parts], object)
            return self._pseudonyms.of_optional(ids, "encounter")

        others = self._pseudonyms.of([str(links[row].merged_from) for row in merges])
        facts = Facts(
            patient=self._pseudonyms.of([link.patient_id for link in chosen]),
            time=np.array([link.since(self._zone) for link in chosen], np.int64),
            hours=none.astype(np.uint8),
            code=np.repeat(np.array([MERGE, PART_OF], np.uint64), [len(merges), len(parts)]),
            value=none.astype(np.float64),
            encounter=np.append(none[: len(merges)], encounters("encounter_id")),
            event_id=none,
            recorded_at=np.full(len(none), LONG_AGO),
            **dict.fromkeys(("is_label", "used_for_training", "retracted", "late"), none > 0),
            covariates=np.array(list(map(str, np.append(others, encounters("part_of")).tolist())), object),
        )
        return facts, np.array(merges + parts, np.intp)
