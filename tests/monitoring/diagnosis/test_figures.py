"""What a diagnosis reads, the figures that it gives, and how warnings become findings."""

from dataclasses import replace
from datetime import UTC, date, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY, HOUR
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.monitoring.closing import closed_results
from calwatch.monitoring.diagnosis.casebook import Casebook
from calwatch.monitoring.diagnosis.cuts import cut_feature
from calwatch.monitoring.diagnosis.diagnosing import REACH, diagnose
from calwatch.results import KeptResults, Results
from calwatch.review import Figures
from calwatch.simulation.alarms import admissions
from calwatch.simulation.stays import RescoredWard
from tests.monitoring.diagnosis.hospitals import Hospital, day, named, with_features
from tests.review.tables import START
from tests.ward import configured, followed

BLANK = Hospital("blank")


@pytest.fixture(scope="module")
def rows():
    return BLANK.results()


def warning(feature="lactate", since=400, **fields):
    usual = {"what": "blank", "by": "unit", "group": "C", "share_before": 0.03, "share_after": 1.0}
    return FeaturesShifted(feature=feature, since_day=START // DAY + since, **usual | fields)


@pytest.mark.parametrize("stays", [False, True])
def test_a_finding_s_levels_are_those_that_the_review_gives_for_the_same_patients(stays):
    hospital = Hospital("coding", stays=stays)
    rows = hospital.results()
    found = hospital.diagnose(rows)
    finding = found.findings[0]
    figures = Figures(KeptResults(rows), hospital.monitor, UTC, 10)
    is_east = np.array(rows.covariate("producer").tolist()) == "east"
    is_after = rows.opened >= START + (finding.since - day(0)).days * DAY
    assert finding.after.level == figures.of(is_east & is_after, brief=True).level
    assert finding.after.level_elsewhere == figures.of(~is_east & is_after, brief=True).level
    assert finding.before.level == figures.of(is_east & ~is_after, brief=True).level
    assert found.level_after == figures.of(rows.opened >= START + 400 * DAY, brief=True).level
    assert finding.after.share == pytest.approx(is_east[is_after].mean(), abs=1e-4)


def test_a_plot_has_a_dozen_or_two_stretches_that_part_at_the_change(rows):
    (finding,) = BLANK.diagnose(rows).findings
    points = finding.over_time
    assert 12 <= len(points) <= 24
    assert all(later.start - earlier.end == timedelta(1) for earlier, later in pairwise(points))
    assert all((point.share == 1) == (point.start >= day(400)) for point in points)
    assert (finding.before.share, finding.after.share) == (pytest.approx(0.03, abs=0.01), 1)
    assert BLANK.diagnose(rows, over_time=False).findings == [finding.model_copy(update={"over_time": []})]


def test_no_figure_gives_away_fewer_patients_than_min_cell(rows):
    (finding,) = BLANK.diagnose(rows, min_cell=200).findings
    assert (finding.before.episodes, finding.before.share, finding.before.level) == (None, None, None)
    # It has over 200 episodes since the change, but under 200 cases.
    assert finding.after.episodes > 200
    assert finding.after.level is None
    assert not any(point.level for point in finding.over_time)
    assert BLANK.diagnose(rows, min_cell=len(rows)).findings == []


def test_the_edge_of_a_range_is_no_patients_own_value_where_most_have_one_value(rows):
    rng = np.random.default_rng(0)
    dose = np.where(rng.random(len(rows)) < 0.25, rng.uniform(10, 900, len(rows)), 7.35)
    kept = KeptResults(with_features(rows, dose=dose))
    book = Casebook.of(kept, BLANK.monitor, UTC, START, None)
    cut = cut_feature(book, "dose", book.kept.rows.features.column("dose"), 0, BLANK.change)
    commonest, *further = (kept.rows.features.value_of(c.value) for c in cut.cells if c.what == "high")
    assert commonest == 7.35
    assert [edge % 50 for edge in further] == [0, 0]


@pytest.mark.parametrize("stays", [False, True])
def test_the_order_of_the_rows_changes_nothing_even_where_times_are_only_dates(stays):
    hospital = Hospital("newcomers", stays=stays, harmless=True)
    rows = hospital.results()
    rows = replace(rows, opened=rows.opened // DAY * DAY)
    shuffled = rows[np.random.default_rng(0).permutation(len(rows))]
    found = hospital.diagnose(rows, since_from="given")
    assert found.findings
    assert hospital.diagnose(shuffled, since_from="given") == found


def test_nothing_is_read_from_beyond_its_reach_or_after_the_alarm():
    hospital = Hospital("coding", per_day=20, days=1000, change=850)
    rows = hospital.results()
    through = START + 950 * DAY
    read = rows[(rows.opened >= START + 850 * DAY - REACH) & (rows.opened <= through)]
    found = hospital.diagnose(rows, through=through)
    assert found.findings
    assert found == hospital.diagnose(read)


def test_stays_that_were_running_at_an_alarm_give_the_same_answer_once_they_have_ended():
    rng = np.random.default_rng(0)
    (config,) = configured(followed(groups=["site"])).monitors
    admitted = admissions(rng, 6000, 200)
    is_east = np.arange(6000) % 4 == 0
    ward = RescoredWard(level=-6 + np.log(4) * (is_east & (admitted > 140 * DAY)), noise=0.6, every=8)
    facts = ward.admit(rng, 6000).facts(admitted, Rules.of(config))
    sites = np.where(is_east, '{"site":"east"}', '{"site":"west"}').astype(object)
    facts = replace(facts, covariates=sites[facts.patient - 1])
    early, late = (closed_results(facts, Rules.of(config), now * DAY) for now in (180, 230))
    found = [
        diagnose(kept, config, UTC, 10, since=140 * DAY, since_from="alarm", through=early.through)
        for kept in (early, late)
    ]
    assert (early.rows.fate == Fate.open).sum() > 20
    assert named(found[0]) == [(None, "group", "site", "east")]
    assert found[0] == found[1]


def test_days_are_those_of_the_hospital_s_time_zone(rows):
    late = replace(rows, opened=rows.opened + 11 * HOUR)
    zone = ZoneInfo("Pacific/Pago_Pago")
    since = START + 400 * DAY + 11 * HOUR
    found = diagnose(KeptResults(late), BLANK.monitor, zone, 10, since=since, since_from="alarm")
    assert found == BLANK.diagnose(rows)


def test_a_warning_and_the_same_move_are_one_finding(rows):
    (finding,) = BLANK.diagnose(rows, shifts=[warning("Lactate", 399, group="c", alike=["ph"])]).findings
    assert (finding.feature, finding.group, finding.moved_on, finding.alike) == (
        "Lactate",
        "C",
        day(399),
        ["ph"],
    )
    assert finding.extra.low > 0


def test_a_warning_of_something_else_follows_what_the_outcomes_point_to_and_is_left_out_at_an_alarm():
    hospital = Hospital("coding")
    rows = hospital.results()
    is_blank = (rows.opened >= START + 200 * DAY) & (np.array(rows.covariate("unit").tolist()) == "C")
    rows = with_features(rows, ph=np.where(is_blank, np.nan, 7.4))
    assert "ph" not in [name[0] for name in named(hospital.diagnose(rows, shifts=[warning("ph", 200)]))]
    found = hospital.diagnose(rows, since_from="given", shifts=[warning("ph", 200)])
    assert named(found)[0] == (None, "producer", "producer", "east")
    assert named(found)[1] == ("ph", "blank", "unit", "C")
    assert (found.findings[1].moved, found.findings[1].extra) == (True, None)


@pytest.mark.parametrize("closed_days", [0, 398])
def test_a_warning_is_a_finding_before_any_of_its_episodes_has_closed(rows, closed_days):
    closed = rows[rows.opened < START + closed_days * DAY]
    found = BLANK.diagnose(closed, since_from="features_shifted", shifts=[warning()])
    finding = found.findings[0]
    assert named(found)[0] == ("lactate", "blank", "unit", "C")
    assert (finding.moved, finding.moved_on, finding.extra, finding.after) == (True, day(400), None, None)
    assert (finding.over_time[-1].start, finding.over_time[-1].share) == (day(400), 1)
    assert (found.since, found.everywhere) == (day(400), False)


@pytest.mark.parametrize("closed_days", [(0, 0), (0, 398), (0, 400.2), (400, 420)])
def test_a_warning_s_plot_has_a_share_on_both_sides_however_few_episodes_have_closed(rows, closed_days):
    first, last = (START + days * DAY for days in closed_days)
    closed = rows[(rows.opened >= first) & (rows.opened < last)]
    found = BLANK.diagnose(closed, since_from="features_shifted", shifts=[warning()])
    points = [point for point in found.findings[0].over_time if point.share is not None]
    assert (points[0].end < day(400), points[0].share < 0.1) == (True, True)
    assert (points[-1].start >= day(400), points[-1].share) == (True, 1)


@pytest.mark.parametrize("since_day", [-10, 470, 600])
def test_a_move_s_extra_cases_do_not_depend_on_the_day_that_was_given(since_day):
    hospital = Hospital("blank", size=3)
    rows = hospital.results()
    right, other = (
        hospital.diagnose(rows, given, "given", shifts=[warning()]).findings[0] for given in (400, since_day)
    )
    assert other.extra.value == right.extra.value


def test_with_no_episodes_there_is_no_day_and_no_finding():
    found = BLANK.diagnose(Results.none())
    assert (found.since, found.through, found.findings) == (None, None, [])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(30))
def test_any_few_odd_rows_can_be_diagnosed(seed):
    rng = np.random.default_rng(seed)
    hospital = Hospital("blank", seed, 20, days=60, change=40, stays=seed % 2 == 1, labels=seed % 5 == 0)
    rows = hospital.results()
    rows = rows[rng.permutation(len(rows))[: rng.choice([1, 2, 15, 200, 1000])]]
    count = len(rows)
    odd = {
        "one day": {"opened": np.full(count, START)},
        "no case": {"had_onset": np.zeros(count, bool), "window_onset": np.zeros(count, bool)},
        "all cases": {"had_onset": np.ones(count, bool), "window_onset": np.ones(count, bool)},
        "all treated": {"fate": np.full(count, Fate.treated, np.uint8)},
        "one score": {"first_risk": np.full(count, rng.choice([0, 1e-9, 0.5, 1]))},
        "a stray date": {"opened": np.append(rows.opened[1:], START - 9000 * DAY)},
    }
    rows = with_features(
        replace(rows, **odd[rng.choice(list(odd))]),
        mixed=[[1e30, "high", None, -3.0, 0.0, 2.5, 7.0][pick] for pick in rng.integers(0, 7, count)],
        constant=np.ones(count),
        absent=np.full(count, np.nan),
    )
    since = [None, START - DAY, START + 30 * DAY, START + 59 * DAY, START + 90 * DAY][rng.integers(5)]
    shifts = [
        warning(since=int(rng.integers(-5, 70))),
        warning("unknown", what="value", value="x", group="Z"),
    ]
    found = diagnose(
        KeptResults(rows),
        hospital.monitor,
        UTC,
        int(rng.choice([1, 10])),
        since=since,
        since_from=str(rng.choice(["alarm", "given"])),
        through=[None, START + 59 * DAY][rng.integers(2)],
        shifts=shifts,
    )
    names = {name for lead in found.findings for name in (lead.feature, *lead.alike)}
    assert found.since_from == "alarm" or {"lactate", "unknown"} <= names
    assert found == type(found).model_validate_json(found.model_dump_json())
    assert found.since > date(1990, 1, 1)
