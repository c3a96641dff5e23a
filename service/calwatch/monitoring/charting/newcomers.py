"""Finds the values of `subgroup_by` that come after the baseline, such as a new unit or a merged hospital.

Each gets a subgroup, and so a baseline of its own on the calendar chart. Otherwise the mere fact that its
patients are different would pass for a change in everybody's.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from calwatch.config import MonitorConfig
from calwatch.config.subgroups import MOST_SUBGROUPS
from calwatch.events.inputs import match_key
from calwatch.events.times import DAY
from calwatch.monitoring.encoding import Encoding, Group, Pool, common_groups
from calwatch.monitoring.observations import Observations, covariate_keys

# About so many rows of values that are still too rare are remembered. A column of ids would fill the memory.
_MOST_WAITING = 2_000
# Once there is no room, the values that come within this time of each other share a subgroup.
_ONE_ARRIVAL = 30 * DAY
# Each costs the chart time and memory. When there are this many, a covariate's latest takes all who come.
_MOST_POOLS = 4


def admit(
    encoding: Encoding, config: MonitorConfig, waiting: Observations | None, step: Observations
) -> tuple[Encoding, Observations | None]:
    """Give a subgroup to each value that enough patients have had, with those of a step that is yet to chart.

    `waiting` has the earlier rows whose values have none. Returns the encoding, and the rows that now wait.
    """
    arrivals = step.only(_has_unknown_value(encoding, config, step))
    if not len(arrivals):
        return encoding, waiting
    rows = step.concat([arrivals] if waiting is None else [waiting, arrivals])
    now = int(step.time[-1])

    room = MOST_SUBGROUPS - len(config.subgroups) - len(encoding.groups)
    if found := _new_groups(encoding, config, rows)[:room]:
        encoding = replace(encoding, groups=(*encoding.groups, *found), later=(*encoding.later, *found))
    if len(found) == room:
        # A value that only trickles in cannot move the chart, and would use up the pools.
        for group in _new_groups(encoding, config, rows[rows.time > now - _ONE_ARRIVAL]):
            encoding = replace(
                encoding, pools=_pooled(encoding.pools, group, now), later=(*encoding.later, group)
            )

    rows = rows[_has_unknown_value(encoding, config, rows)]
    if len(rows) > _MOST_WAITING:
        rows = rows[rows.time > rows.time[-_MOST_WAITING - 1]]
    return encoding, rows if len(rows) else None


def _new_groups(encoding: Encoding, config: MonitorConfig, rows: Observations) -> list[Group]:
    """List the values that enough of these rows' patients have and that are unknown, the commonest first."""
    known = encoding.known_groups
    return [group for group in common_groups(config, rows) if group not in known]


def _has_unknown_value(encoding: Encoding, config: MonitorConfig, rows: Observations) -> NDArray[np.bool_]:
    """Mark the rows that have a value of `subgroup_by` of which the encoding knows nothing."""
    keys = covariate_keys(config)
    known = encoding.known_groups
    is_unknown = np.zeros(len(rows), np.bool_)
    for name in config.subgroup_by:
        values = rows.values(keys.index(match_key(name)))
        if unknown := {value for value in set(values) if value is not None and (name, value) not in known}:
            is_unknown |= np.fromiter((value in unknown for value in values), np.bool_, len(rows))
    return is_unknown


def _pooled(pools: tuple[Pool, ...], group: Group, now: int) -> tuple[Pool, ...]:
    """Add a value to its covariate's latest pool or, if that is of an earlier arrival, to a new one."""
    covariate, value = group
    places = [place for place, pool in enumerate(pools) if pool.covariate == covariate]
    if not places or (pools[places[-1]].opened <= now - _ONE_ARRIVAL and len(pools) < _MOST_POOLS):
        return (*pools, Pool(covariate, (value,), opened=now))
    place = places[-1]
    grown = pools[place]._replace(values=(*pools[place].values, value))
    return (*pools[:place], grown, *pools[place + 1 :])
