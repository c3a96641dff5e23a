"""Each group against the largest: the ratio of each measure, and the gaps that chance does not explain."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from calwatch.events.output import Measure
from calwatch.events.review import MeasureName
from calwatch.review.figures import MEASURE_NAMES, SetFigures
from calwatch.review.groups import MISSING, OTHER
from calwatch.review.intervals import measure

# The chance that a review marks any gap where there is none. Half is spent on the rows of all periods, which
# are few and tell most, and half on those of single periods.
_CHANCE = 0.05
# These follow from sensitivity, specificity and how common the outcome is. By themselves, they may show only
# that a group is more ill.
_FOLLOW_THE_BASE_RATE: frozenset[MeasureName] = frozenset({"flag_rate", "ppv", "net_benefit"})
# A patient who comes back after a while counts as new, and tends to be scored as before. These measures rest
# mostly on scores, so a gap in them must hold even if each patient had this many episodes.
_FOLLOW_THE_PATIENT: frozenset[MeasureName] = frozenset({"flag_rate", "specificity"})
_UNSEEN_REPEATS = 3

_Fields = dict[str, Any]


def compare_groups(batches: Sequence[SetFigures]) -> None:
    """Add `reference`, `ratios` and `gaps` to all the rows of one review, which must have their names."""
    rows = [row for batch in batches for row in batch.fields]
    pairs = _pairs(rows)
    if not pairs:
        return
    for index, reference in pairs:
        ratios = {name: ratio_of(rows[index].get(name), rows[reference].get(name)) for name in MEASURE_NAMES}
        rows[index]["ratios"] = {name: ratio for name, ratio in ratios.items() if ratio}

    # By Bonferroni's rule, each kind of row shares its chance among both sides of all its comparisons.
    is_whole = np.array([row["period"] is None for row in rows])
    comparisons = np.bincount(is_whole, [len(row.get("ratios", ())) for row in rows], 2).clip(1)
    tails = _CHANCE / 2 / (2 * comparisons[is_whole.astype(np.intp)])
    tails_by_batch = np.split(tails, np.cumsum([len(batch.fields) for batch in batches[:-1]], dtype=np.intp))
    compared, references = np.array(pairs).T
    differing: dict[int, list[MeasureName]] = defaultdict(list)
    for name in MEASURE_NAMES:
        estimates = [batch.estimates[name] for batch in batches]
        value = np.concatenate([part.value for part in estimates])
        low, high = np.hstack(
            [part.bounds(tail) for part, tail in zip(estimates, tails_by_batch, strict=True)]
        )
        # The difference's interval is that of Newcombe (1998), from the ends that face each other.
        is_above = value[compared] > value[references]
        higher = np.where(is_above, compared, references)
        lower = np.where(is_above, references, compared)
        reach = np.hypot(value[higher] - low[higher], high[lower] - value[lower])
        if name in _FOLLOW_THE_PATIENT:
            reach *= math.sqrt(_UNSEEN_REPEATS)
        for index in compared[value[higher] - value[lower] > reach].tolist():
            ratio = rows[index]["ratios"].get(name)
            if ratio and not ratio.low <= 1 <= ratio.high:
                differing[index].append(name)
    for index, names in differing.items():
        if not _FOLLOW_THE_BASE_RATE.issuperset(names):
            rows[index]["gaps"] = names


def _pairs(rows: list[_Fields]) -> list[tuple[int, int]]:
    """Give each group's row its `reference`. Returns the number of every other row, with its reference's."""
    families = defaultdict(list)
    for index, row in enumerate(rows):
        if row["by"] is not None and row["episodes"]:
            families[row["period"], row["version"], row["by"]].append(index)

    def standing(index: int) -> tuple[bool, int]:
        """The missing and the rare are no group to measure others by."""
        return rows[index]["group"] not in (MISSING, OTHER), sum(rows[index]["episodes"].values())

    pairs = []
    for family in families.values():
        reference = max(family, key=standing)
        for index in family:
            rows[index]["reference"] = rows[reference]["group"]
        pairs += [(index, reference) for index in family if index != reference]
    return pairs


def ratio_of(group: Measure | None, reference: Measure | None) -> Measure | None:
    """Divide one estimate by another, with an interval from theirs (Zou and Donner, 2008).

    There is none unless the reference is surely above 0.

    >>> ratio_of(Measure(value=0.2, low=0.1, high=0.4), Measure(value=0.4, low=0.4, high=0.4))
    Measure(value=0.5, low=0.25, high=1.0)
    """
    if group is None or reference is None or min(reference.low, reference.value) <= 0:
        return None
    value = group.value / reference.value
    if min(group.low, group.value) > 0:
        down = math.hypot(math.log(group.value / group.low), math.log(reference.high / reference.value))
        up = math.hypot(math.log(group.high / group.value), math.log(reference.value / reference.low))
        return measure(value, value * math.exp(-down), value * math.exp(up))
    # What may be 0 has no logarithm, so the ends are taken at their widest.
    ends = [end / divisor for end in (group.low, group.high) for divisor in (reference.low, reference.high)]
    return measure(value, min(ends), max(ends))
