import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calwatch.config.subgroups import Subgroup
from calwatch.events.assessment import Level, VersionLevel
from calwatch.events.status import CurveBin, RiskBand, SubgroupCounts
from calwatch.web.cells import Cells
from calwatch.web.rows import HIDDEN, Outcomes
from tests.ward import START

CELLS = Cells(10)


@pytest.mark.parametrize(
    ("row", "shown"),
    [
        ((100, 10, 90), (100, 10, 90)),
        ((100, 0, 20), (100, 0, 20)),
        ((100, 9, 20), (100, None, 20)),
        ((100, 91, 20), (100, None, 20)),
        ((100, 20, 95), (100, 20, None)),
        ((9, 0, 0), (None, None, None)),
    ],
)
def test_a_count_is_hidden_when_it_or_its_remainder_is_small(row, shown):
    assert CELLS.outcomes(*row) == Outcomes(*shown)


def test_a_min_cell_of_one_hides_nothing():
    assert Cells(1).outcomes(2, 1, 1) == Outcomes(2, 1, 1)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 30)), max_size=10))
def test_no_point_of_a_curve_has_few_patients_with_the_outcome_or_without(counts):
    bins = [
        CurveBin(episodes=a + b, risk=index / 10, rate=a / (a + b)) for index, (a, b) in enumerate(counts)
    ]
    curve = CELLS.curve(bins)
    cells = [round(share * point.episodes) for point in curve for share in (point.rate, 1 - point.rate)]
    assert not [count for count in cells if 0 < count < 10]
    assert [point.risk for point in curve] == sorted(point.risk for point in curve)
    # Were a bin dropped and the rest kept, the total would give it away.
    totals = [sum(column) for column in zip(*counts, strict=True)]
    if min(totals, default=0) >= 10:
        assert [sum(cells[::2]), sum(cells[1::2])] == totals


@pytest.mark.parametrize(
    ("episodes", "treated", "shown"),
    [(200, 50, ("=", 0.25)), (200, 3, ("<", 0.05)), (200, 191, (">", 0.95)), (15, 12, None)],
)
def test_a_share_that_rests_on_few_patients_becomes_a_bound(episodes, treated, shown):
    band = RiskBand(
        name="", lower=0, upper=1, episodes=episodes, share_treated=treated / episodes, blind=False
    )
    assert CELLS.share_treated(band) == shown


@pytest.mark.parametrize(
    ("outer", "inner", "hidden"),
    [
        ({"age": {"min": 60}}, [({"age": {"min": 61}}, 295, 100)], True),
        ({"age": {"min": 60}}, [({"age": {"min": 70}}, 200, 97)], True),
        ({"age": {"min": 60}}, [({"age": {"min": 70}}, 200, 60)], False),
        ({"unit": ["icu", "ward"]}, [({"unit": "icu", "sex": "f"}, 295, 100)], True),
        ({"age": {"max": 80}}, [({"age": 30}, 150, 50), ({"age": 40}, 146, 50)], True),
        ({"sex": "f"}, [({"sex": "m"}, 295, 97)], False),
    ],
)
def test_a_subgroup_is_hidden_when_those_inside_it_leave_few_over(outer, inner, hidden):
    rows = {"outer": (outer, 300, 100), **{f"inner {index}": row for index, row in enumerate(inner)}}
    shown = CELLS.subgroups(
        [SubgroupCounts(name=name, episodes=n, observed=k, predicted=50) for name, (_, n, k) in rows.items()],
        [Subgroup(name=name, where=where) for name, (where, *_) in rows.items()],
    )
    assert [name for name, row in shown.items() if row.episodes is None] == ["outer"] * hidden


def level(episodes, observed):
    return Level(start=START, end=START, episodes=episodes, observed=observed, predicted=50, low=0, high=2)


@pytest.mark.parametrize(
    ("before", "whole", "is_hidden"),
    [((200, 20), (700, 70), False), ((200, 3), (700, 53), True), ((200, 20), (504, 51), True)],
)
def test_a_total_is_hidden_if_taking_a_side_from_it_leaves_a_small_count(before, whole, is_hidden):
    rows = CELLS.stretches({"before": level(*before), "after": level(500, 50), "whole": level(*whole)})
    assert (rows["whole"] == HIDDEN, rows["after"].observed) == (is_hidden, 50)


@pytest.mark.parametrize(("observed", "is_hidden"), [(147, True), (120, False)])
def test_the_part_after_an_alarm_is_hidden_if_the_rest_would_be_a_small_count(observed, is_hidden):
    rows = CELLS.stretches({"after": level(900, 150), "after_alarm": level(800, observed)})
    assert (rows["after_alarm"] == HIDDEN) == is_hidden


def test_a_version_with_a_small_count_cannot_be_had_from_the_others():
    levels = {"1": level(900, 90), "2": level(300, 30), "3": level(40, 2)}
    versions = [
        VersionLevel(version=name, in_use=False, start=START, end=START, level=its_level)
        for name, its_level in levels.items()
    ]
    assert [row.observed for row in CELLS.versions(versions).values()] == [90, None, None]


@pytest.mark.parametrize(
    ("since_change", "is_close"),
    [((976, 119), False), ((948, 115), True), ((970, 119), True), ((700, 80), False)],
)
def test_a_version_shows_no_counts_beside_a_stretch_of_nearly_the_same_patients(since_change, is_close):
    version = VersionLevel(version="2", in_use=True, start=START, end=START, level=level(976, 119))
    assert CELLS.differ_by_few([version], [level(*since_change)]) == is_close
