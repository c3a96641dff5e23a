"""A restart that makes other episodes must not let the rows on one side of it spoil those on the other."""

from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest

from calwatch.events.times import DAY
from calwatch.results import Interruption, KeptResults, Results
from calwatch.review import Figures
from tests.review import tables

# The restart falls in the middle of a quarter, so the rows on both sides share one.
RESTART = tables.START + 45 * DAY
CONTINUOUS = {"follow_up": "continuous"}
CORRECTED = ("slope", "auc", "sensitivity", "specificity", "ppv")


def windows(seed, treated_if_flagged):
    rng = np.random.default_rng(seed)
    risk = tables.risks(rng, 4000)
    treated = rng.random(4000) < treated_if_flagged * (risk >= tables.THRESHOLD)
    return tables.windows(risk, rng.random(4000) < risk, treated, days=45)


def stays(seed):
    def rate(risk, since_alert):
        return 0.03 * (since_alert >= 0)

    return tables.stays(np.random.default_rng(seed), 4000, rate, days=45)


def around_a_restart(earlier, later, changed, **settings):
    """Return the figures of the earlier rows and of the later ones, when they are kept together."""
    rows = Results.concat([earlier, moved_on(later)])
    restart = Interruption("redefined", RESTART - 1, RESTART - 1, (changed,))
    figures = Figures(KeptResults(rows, interruptions=(restart,)), tables.monitor(**settings), UTC, 10)
    return figures.of(rows.opened < RESTART), figures.of(rows.opened >= RESTART)


def moved_on(rows):
    return replace(rows, opened=rows.opened + 45 * DAY)


def values(row):
    return {name: getattr(row, name).value for name in ("level", *CORRECTED)}


@pytest.mark.parametrize("to_continuous", [True, False])
def test_rows_of_the_other_follow_up_keep_their_counts_and_level_and_are_not_weighed(to_continuous):
    kinds = [(windows(0, 0.5), {}), (stays(1), CONTINUOUS)]
    (earlier, old), (later, new) = kinds if to_continuous else kinds[::-1]
    before, after = around_a_restart(earlier, later, "follow_up", **new)

    assert values(after) == values(tables.whole(moved_on(later), **new))
    as_it_was = tables.whole(earlier, **old)
    assert (before.observed, before.predicted) == (as_it_was.observed, as_it_was.predicted)
    assert before.level == as_it_was.level
    assert {before.withheld[name] for name in CORRECTED} == {"not_kept"}


def test_rows_from_before_the_treatment_was_named_do_not_stand_for_those_treated_since():
    earlier, later = windows(0, 0), windows(1, 0.7)
    before, after = around_a_restart(earlier, later, "treatment.codes")
    assert values(before) == values(tables.whole(earlier))
    assert values(after) == values(tables.whole(moved_on(later)))


def test_rows_from_before_there_was_a_cohort_count_although_they_lack_its_column():
    earlier = windows(0, 0.5)
    later = tables.with_columns(windows(1, 0.5), unit=["ICU"] * 4000)
    before, _ = around_a_restart(earlier, later, "where", where={"unit": "ICU"})
    assert values(before) == values(tables.whole(earlier))
