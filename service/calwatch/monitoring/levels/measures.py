"""What alerting at a monitor's threshold would achieve, for each group on each side of the split."""

from typing import Literal

import numpy as np

from calwatch.events.assessment import Measures, Unmeasured
from calwatch.events.times import from_micros
from calwatch.monitoring.levels.assessment import Assessment
from calwatch.monitoring.memory.upgraded import BeforeResults
from calwatch.review.tallies import Tally, crossed

Side = Literal["before", "after"]

_SIDES: tuple[Side, ...] = ("before", "after")
_COPIED = ("flag_rate", "ppv", "sensitivity", "specificity", "net_benefit", "auc", "blind")


def measures_of(assessment: Assessment, earlier: BeforeResults) -> list[Measures | Unmeasured]:
    """Return the measures of all patients and then of each group, or what stands in for a small count.

    Those that an `earlier` release gave stay, until the results speak for as many episodes.
    """
    state = assessment.state
    if not state.config.threshold:
        return []
    wanted = [(name, side) for name in (None, *assessment.groups.names) for side in _SIDES]
    found = dict(zip(wanted, _from_results(assessment, wanted), strict=True))
    if earlier.measured_under == (state.period, len(state.totals.alarms), state.config.threshold):
        by_name = {(old.subgroup and old.subgroup.casefold(), old.side): old for old in earlier.measures}
        for (name, side), new in found.items():
            old = by_name.get((name and name.casefold(), side))
            if old and (new is None or new.episodes < old.episodes):
                found[name, side] = old.model_copy(update={"subgroup": name})
    return [measures for measures in found.values() if measures]


def _from_results(
    assessment: Assessment, wanted: list[tuple[str | None, Side]]
) -> list[Measures | Unmeasured | None]:
    """Work out the measures of each group and side, which come in the order of `_tally`'s sets."""
    population = assessment.figures.population
    is_counted = population.weighing.is_counted
    if not (is_counted & (assessment.stretches.before | assessment.stretches.after)).any():
        return [None] * len(wanted)
    tally = _tally(assessment)
    sets = assessment.figures.of_sets(tally, brief=True).fields
    (flagged,) = tally.sums([is_counted & population.is_flagged])
    never = np.iinfo(np.int64).max
    starts = tally.least(np.where(is_counted, population.rows.opened, never))
    ends = -tally.least(np.where(is_counted, -population.rows.opened, never))

    found: list[Measures | Unmeasured | None] = []
    for number, ((name, side), fields) in enumerate(zip(wanted, sets, strict=True)):
        episodes = fields["counted"]
        counts = {"flagged": flagged[number], "unflagged": episodes - flagged[number]}
        few = next((which for which, count in counts.items() if 0 < count < assessment.min_cell), None)
        # In a group this small, even a bound on the flagged would say too much.
        if "flag_rate" not in fields or (few and episodes < 2 * assessment.min_cell):
            found.append(None)
            continue
        about = {
            "subgroup": name,
            "side": side,
            "episodes": episodes,
            "start": from_micros(starts[number]),
            "end": from_micros(ends[number]),
            "versions": assessment.version_names[side],
        }
        if few:
            found.append(Unmeasured.model_validate(about | {"few": few}))
        else:
            found.append(Measures(**about, **{key: fields[key] for key in _COPIED if key in fields}))
    return found


def _tally(assessment: Assessment) -> Tally:
    """Make two sets, before and after, of all patients and then of each group."""
    stretches = assessment.stretches
    groupings = assessment.groups.groupings
    taken = np.flatnonzero(stretches.before | stretches.after)
    side = stretches.after[taken].astype(np.intp)
    cell, examples = crossed([side, *(grouping.places[taken] for grouping in groupings)])
    families = [side[examples]]
    size = len(_SIDES)
    for grouping in groupings:
        place = grouping.places[taken[examples]]
        number = size + len(_SIDES) * place + side[examples]
        families.append(np.where(place < len(grouping.names), number, -1))
        size += len(_SIDES) * len(grouping.names)
    return Tally(cell, families, size, taken)
