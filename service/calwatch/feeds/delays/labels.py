"""The labels under which the delays of listed codes are kept."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from calwatch.config import MonitorConfig
from calwatch.episodes.facts import Facts, code_number
from calwatch.events.inputs import Feed
from calwatch.feeds.profiles import tracked

Labels = Mapping[str, list[int]]
"""The code numbers that each label stands for."""


def listed_by_label(monitors: Iterable[MonitorConfig], feed: Feed) -> Labels:
    """Group the codes that monitors list on a feed under the labels by which `tracked` has them."""
    lists = (codes for monitor in monitors for codes in monitor.listed(feed))
    labelled = (item for codes in lists for item in tracked(codes).items())
    return {label: [code_number(feed, key) for key in keys] for label, keys in labelled}


def delay_labels(monitors: Iterable[MonitorConfig], feed: Feed) -> Labels:
    """Like `listed_by_label`, but all models share the label "", since a fleet may have hundreds."""
    labels = listed_by_label(monitors, feed)
    if feed == "predictions":
        return {"": [code for codes in labels.values() for code in codes]}
    return labels


def labels_of(codes: Iterable[str], feed: Feed) -> list[str]:
    """Return those of the `delay_labels` that make up one list of codes."""
    return [""] if feed == "predictions" else list(tracked(codes))


def rows_by_label(facts: Facts, labels: Labels) -> Iterator[tuple[str, NDArray[np.intp]]]:
    """Yield each label that some of the facts have, with their row numbers."""
    for label, codes in labels.items():
        rows = np.flatnonzero(facts.with_code(codes))
        if len(rows):
            yield label, rows
