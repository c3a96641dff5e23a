"""Turns events into facts, and leaves out what no monitor names."""

import numpy as np
from numpy.typing import NDArray

from calwatch.config import Config
from calwatch.episodes.covariates import pack_covariates
from calwatch.episodes.facts import UNNAMED, Facts, code_number
from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.episodes.rules import Rules
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import Feed, match_key
from calwatch.events.times import LONG_AGO, NEVER


class Selection:
    """What the monitors of one configuration want from the feeds."""

    def __init__(self, config: Config) -> None:
        self._pseudonyms = Pseudonyms(config.key)
        self._codes = {code for monitor in config.monitors for code in Rules.of(monitor).codes}
        self._covariates: dict[int, set[str]] = {}
        for monitor in config.monitors:
            for name in monitor.covariate_names:
                self._covariates.setdefault(Rules.of(monitor).model, set()).add(match_key(name))

    def facts(self, feed: Feed, events: EventColumns) -> tuple[Facts, NDArray[np.intp]]:
        """The facts among a feed's events, and the row that each came from."""
        names = events.code.tolist()
        numbers = {
            name: n if (n := code_number(feed, name)) in self._codes else UNNAMED for name in set(names)
        }
        code = np.fromiter(map(numbers.__getitem__, names), np.uint64, len(names))
        # An event that no monitor names still matters if it may be the correction of one that it did.
        may_correct = events.event_id.astype(bool) & ((events.recorded_at != LONG_AGO) | events.retracted)
        rows = np.flatnonzero((code != UNNAMED) | may_correct)
        if len(rows) < len(events):
            events, code = events[rows], code[rows]

        event_id = self._pseudonyms.of_optional(events.event_id, feed)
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
