"""Which features the monitors of one model keep, and how they are picked out of its scores."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import chain, repeat

from calwatch.events.columns import EventColumns
from calwatch.events.features.gathering import Gatherer
from calwatch.events.features.screening import MOST_FEATURES, cells_of_ids, unfit_name
from calwatch.events.features.table import FeatureTable
from calwatch.events.inputs import could_be_an_id, match_key


class FeatureChoice:
    """The features that some monitors list and, if one of them has `features: all`, whatever else may be one.

    It remembers which names `all` has taken, so that ever new ones cannot go beyond `MOST_FEATURES`.
    """

    def __init__(self, settings: Iterable[str | tuple[str, ...]]) -> None:
        """`settings` has each monitor's `features`."""
        settings = list(settings)
        self.takes_all = "all" in settings
        self.listed = {match_key(name) for names in settings if names != "all" for name in names}
        self._taken: set[str] = set()
        self.over_the_limit: set[str] = set()
        """The keys of the tables so far for which there was no room."""

    def __bool__(self) -> bool:
        return self.takes_all or bool(self.listed)

    def of_table(self, table: FeatureTable) -> FeatureTable:
        """Pick the features out of those that a file's reader has taken for any model."""
        self._take([key for key in table.keys if key not in self.listed])
        if self.takes_all:
            self.over_the_limit |= set(table.keys) - self.listed - self._taken
        return table.with_keys((self.listed | self._taken).intersection(table.keys))

    def of_covariates(self, scores: EventColumns) -> FeatureTable:
        """Pick the features out of each row's dict of covariates."""
        covariates = scores.covariates.used()
        records = [record or {} for record in covariates.values.tolist()]
        key_of = {name: match_key(name) for name in set[str]().union(*records)}
        if self.takes_all:
            key_of = {name: key for name, key in key_of.items() if self._may_take(name, key)}
            new = (name for name, key in key_of.items() if key not in self._taken and key not in self.listed)
            for name in _named_for_their_rows(set(filter(could_be_an_id, new)), scores):
                del key_of[name]
            self._take_the_commonest(records, key_of)
        own_ids = cells_of_ids(scores.patient_id, scores.encounter_id) if self.takes_all else []
        gatherer = Gatherer(len(covariates), own_ids)
        for name, key in sorted(key_of.items()):
            screened = key not in self.listed
            if not screened or key in self._taken:
                cells = gatherer.cells_of(list(map(dict.get, records, repeat(name))), screened=screened)
                gatherer.add(key, covariates.spread(cells), screened=screened)
        return gatherer.table()

    def _may_take(self, name: str, key: str) -> bool:
        """Tell whether `features: all` may take a name. A new one is not judged unless there is room."""
        has_room = key in self._taken or len(self._taken) < MOST_FEATURES
        return key in self.listed or (has_room and not unfit_name(name))

    def _take_the_commonest(self, records: list[dict[str, object]], key_of: Mapping[str, str]) -> None:
        """Take the new names of some records. If not all have room, those that most records have go first."""
        new = [name for name, key in key_of.items() if key not in self._taken and key not in self.listed]
        if 0 < MOST_FEATURES - len(self._taken) < len(new):
            counts = Counter(chain.from_iterable(records))
            new.sort(key=lambda name: (-counts[name], key_of[name]))
        self._take([key_of[name] for name in new])

    def _take(self, keys: list[str]) -> None:
        """Take these keys in turn, for as long as there is room."""
        for key in keys if self.takes_all else ():
            if len(self._taken) < MOST_FEATURES:
                self._taken.add(key)


def _named_for_their_rows(names: set[str], scores: EventColumns) -> set[str]:
    """Find the names that hold the patient's or the encounter's id of every score that has them."""
    if not names:
        return names
    others: set[str] = set()
    columns = (scores.covariates, scores.patient_id, scores.encounter_id)
    for record, *ids in zip(*(column.tolist() for column in columns), strict=True):
        own = [match_key(text) for text in ids if text and could_be_an_id(text)]
        for name in names.intersection(record or ()) - others:
            if not any(text in match_key(name) for text in own):
                others.add(name)
    return names - others
