from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from calwatch.events.times import DAY, HOUR, NEVER
from calwatch.feeds.health.evidence import looked_at
from calwatch.feeds.health.filling import made_good_through
from calwatch.feeds.health.judging import MEMORY, find_holes
from calwatch.feeds.holes import remembered
from tests.feeds.health import accounts
from tests.feeds.health.accounts import START, Hospital, Records, day_of

# Each fault lasts from day 30 to day 45, and has the cause under which it is told.
FAULTS = {
    accounts.rejected: "rejected",
    accounts.unreadable_among_other_codes: "rejected",
    accounts.renamed: "code_stopped",
    accounts.stopped_under_heartbeats: "code_stopped",
    accounts.silent: "hole",
    accounts.placeholder: "placeholder",
    accounts.unmatched: "unmatched",
    accounts.thinned: "thinned",
    accounts.late: "late",
    accounts.second_hospital: "not_begun",
    accounts.second_hospital_unnamed: "not_begun",
}
every_fault = pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.__name__)


def suffering(fault, outcomes_a_day=60, **settings):
    hospital = Hospital(0, outcomes_a_day, **settings)
    fault(hospital)
    return hospital


@every_fault
def test_a_fault_is_a_hole_from_soon_after_it_shows_until_it_is_over(fault):
    holes = suffering(fault).found()
    first_sign = 35 if fault is accounts.late else 30
    assert {hole.cause for hole in holes} == {FAULTS[fault]}
    assert 29 < day_of(holes[0].after) < first_sign + 2
    assert 44.9 < day_of(max(hole.before for hole in holes)) < 70


@every_fault
def test_a_hole_takes_nothing_that_an_earlier_judgement_let_close(fault):
    hospital = suffering(fault, outcomes_a_day=20)
    final = {hole.identity: hole for hole in hospital.found()}
    assert final
    for day in np.arange(29, 50, 0.75):
        holes = hospital.holes(day)
        closed_through = min([START + day * DAY, *(hole.after for hole in holes if not hole.found)])
        for hole in final.values():
            if hole.found <= START + day * DAY:
                (known,) = [known for known in holes if known.identity == hole.identity]
                assert replace(known, before=hole.before, recovered=hole.recovered) == hole
            elif hole.cause != "hole":
                # A silent feed's own clock stands still, so that needs no hold until it resumes.
                assert closed_through <= hole.after


@pytest.mark.parametrize("fault", [accounts.rejected, accounts.renamed, accounts.thinned])
def test_counts_from_before_the_memory_change_no_hole(fault):
    hospital = Hospital(0, days=400)
    hospital.struck = lambda records, share, end_day: Hospital.struck(hospital, records, share, 350, 365)
    fault(hospital)
    holes = hospital.found()
    hospital.counts = hospital.counts.between(holes[0].began - MEMORY, NEVER)
    assert hospital.found() == holes


def test_a_hole_names_the_producer_the_reason_and_the_share():
    (hole,) = suffering(accounts.rejected).found()
    assert (hole.producer, hole.reason, hole.codes) == ("lab", "time: is blank", ("sepsis",))
    assert hole.share == pytest.approx(0.6, abs=0.3)


@pytest.mark.parametrize("outcomes_a_day", [2, 20, 200])
@pytest.mark.parametrize("rest", [0, 0.6])
def test_years_of_whole_feeds_have_no_hole(outcomes_a_day, rest):
    assert not suffering(accounts.whole, outcomes_a_day, days=730, rest=rest).found()


@pytest.mark.parametrize("outcomes_a_day", [2, 20, 200])
def test_a_better_hospital_is_no_hole(outcomes_a_day):
    assert not suffering(accounts.halved, outcomes_a_day, days=150).found()


def test_a_week_that_was_sent_seven_times_makes_the_next_look_no_thinner():
    hospital = suffering(accounts.whole)
    week = hospital.counts.between(START + 20 * DAY, START + 27 * DAY).of("outcomes")
    for _ in range(6):
        hospital.counts.add(week)
    assert not hospital.holes()


@pytest.mark.parametrize("code", ["", "sepsis"])
@pytest.mark.parametrize(("share", "causes"), [(0.03, set()), (0.3, {"rejected"})])
def test_bad_records_with_no_patient_count_once_however_many_dumps_repeat_them(code, share, causes):
    hospital = Hospital(0)
    kept, lost = hospital.struck(hospital.outcomes, share, first_day=0)
    for dump in range(14):
        hospital.send("outcomes", "listed", kept)
        hospital.send("outcomes", "rejected", Records(lost.times, lost.patients + np.uint64(dump)), code)
    assert {hole.cause for hole in hospital.found()} == causes


def test_a_ward_that_closes_is_no_hole():
    hospital = Hospital(0, 60)
    hospital.counts = type(hospital.counts)()
    scores, _ = hospital.struck(hospital.scores, 1, end_day=45)
    hospital.send("predictions", "listed", scores)
    hospital.send("outcomes", "listed", hospital.events(scores, 0.1))
    hospital.beat()
    assert not hospital.found()


def test_an_outage_of_every_feed_is_a_hole_in_the_outcomes_that_were_due():
    hospital = Hospital(0, 20, days=90, window=30)
    hospital.counts = type(hospital.counts)()
    hospital.profiles["predictions"].producers.clear()
    hospital.send("predictions", "listed", hospital.struck(hospital.scores, 1, 50, 60)[0])
    hospital.send("outcomes", "listed", hospital.struck(hospital.outcomes, 1, 50, 60)[0])
    (hole,) = hospital.found()
    assert (hole.cause, round(day_of(hole.after)), round(day_of(hole.before))) == ("hole", 50, 60)


def test_a_code_that_gives_way_to_another_of_its_list_is_no_hole():
    hospital = Hospital(0, codes=["sepsis", "a41"])
    old, new = hospital.struck(hospital.outcomes, 1)
    hospital.send("outcomes", "listed", old)
    hospital.send("outcomes", "listed", new, code="a41")
    assert not hospital.found()


def test_a_rare_code_that_stops_is_no_hole():
    hospital = Hospital(0, 200, codes=["sepsis", "a41"])
    hospital.send("outcomes", "listed", hospital.outcomes)
    rare, _ = hospital.struck(hospital.events(hospital.scores, 0.005), 1)
    hospital.send("outcomes", "listed", rare, code="a41")
    assert not hospital.holes()


def test_a_code_of_three_a_week_that_stops_is_found_in_the_end_and_holds_nothing_for_long():
    hospital = Hospital(0, 2, days=200, rest=1, codes=["sepsis", "a41"])
    for code, days, hours_apart in [("sepsis", 200, 12), ("a41", 100, 56)]:
        times = START + np.arange(0, days * DAY, hours_apart * HOUR)
        hospital.send("outcomes", "listed", Records(times, hospital.scores.patients[: len(times)]), code)
    hospital.beat()
    (suspected,) = hospital.holes(150)
    assert (suspected.found, day_of(suspected.after)) == (None, 136)
    (hole,) = hospital.holes()
    assert (hole.cause, hole.codes, round(day_of(hole.found))) == ("code_stopped", ("a41",), 154)


def test_a_code_that_gave_way_long_ago_is_no_hole_when_the_hospital_gets_better():
    hospital = Hospital(0, days=250, codes=["sepsis", "a41"])
    old, new = hospital.struck(hospital.struck(hospital.outcomes, 0.7, first_day=150)[0], 1, first_day=70)
    hospital.send("outcomes", "listed", old)
    hospital.send("outcomes", "listed", new, code="a41")
    assert not hospital.holes()


def test_unlisted_codes_that_are_filtered_out_are_no_hole():
    hospital = Hospital(0, 60)
    hospital.send("outcomes", "listed", hospital.outcomes)
    hospital.send("outcomes", "other", hospital.struck(hospital.events(hospital.scores, 0.9), 1)[0])
    assert not hospital.found()


def test_a_producer_that_is_only_renamed_is_no_hole():
    hospital = Hospital(0, 60)
    hospital.counts = type(hospital.counts)()
    old, new = hospital.struck(hospital.scores, 1)
    hospital.send("predictions", "listed", old, producer="north")
    hospital.send("predictions", "listed", new, producer="north-2")
    hospital.send("outcomes", "listed", hospital.outcomes, producer="lab")
    assert not hospital.found()


def test_a_suspicion_that_comes_to_nothing_holds_episodes_and_then_vanishes():
    hospital = Hospital(0)
    hospital.send("outcomes", "listed", hospital.outcomes)
    burst = np.full(3, START + 40 * DAY + 2 * HOUR)
    hospital.send("outcomes", "rejected", Records(burst, hospital.scores.patients[:3]))
    (suspected,) = hospital.holes(40.25)
    assert (suspected.found, suspected.after) == (None, START + 40 * DAY + 3 * HOUR)
    assert not hospital.holes(44)


@pytest.mark.parametrize(
    ("fault", "settings"),
    [
        (accounts.rejected, {"max_missing": 0.8}),
        (accounts.silent, {"max_missing": 1}),
        (accounts.renamed, {"no_warning_for": ["seps*"]}),
        (accounts.thinned, {"complete_from": datetime(2024, 2, 1).isoformat()}),
    ],
)
def test_a_site_can_say_that_a_loss_is_no_hole(fault, settings):
    assert not suffering(fault, **settings).found()


@pytest.mark.parametrize("fault", [accounts.rejected, accounts.renamed, accounts.silent, accounts.thinned])
def test_a_hole_is_made_good_only_by_its_own_records(fault):
    hospital = suffering(fault)
    hole = hospital.found()[0]
    hospital.counts.add(hospital.counts)
    assert made_good_through(hospital.counts, hole, hospital.config, START + 70 * DAY) < hole.began + DAY
    hospital.send("outcomes", "listed", hospital.outcomes)
    assert made_good_through(hospital.counts, hole, hospital.config, START + 70 * DAY) == hole.before


def test_a_hole_that_lasts_is_made_good_only_as_far_as_its_records_were_sent_again():
    hospital = Hospital(0, 60)
    accounts.rejected(hospital, end=99)
    (hole,) = hospital.found()
    hospital.send("outcomes", "listed", hospital.struck(hospital.outcomes, 1, first_day=55)[0])
    assert 50 < day_of(made_good_through(hospital.counts, hole, hospital.config, START + 70 * DAY)) < 55.2


def test_a_look_at_a_better_hospital_finds_its_other_codes_as_they_were():
    hospital = suffering(accounts.halved)
    (look,) = looked_at(hospital.counts, hospital.config.monitors[0], START + 30 * DAY, START + 40 * DAY)
    assert look.other_codes == pytest.approx(1, abs=0.1)
    assert (look.feed, look.heartbeats_went_on, look.silent_producers) == ("outcomes", None, ())
    assert look.refused / look.accepted < 0.03


def test_a_hole_stays_one_hole_when_its_late_records_change_the_past():
    hospital = Hospital(0)
    kept, late = hospital.struck(hospital.outcomes, 0.5, end_day=45)
    came = late.times + (hospital.random.uniform(5, 12, len(late)) * DAY).astype(np.int64)
    hospital.send("outcomes", "listed", kept)
    known = []
    for day in range(30, 70):
        today = (came - START) // DAY == day
        hospital.send("outcomes", "listed", late[today])
        hospital.send("outcomes", "late", Records(came[today], late.patients[today]))
        known = remembered(
            known,
            hospital.holes(day + 1),
            {"outcomes": START + (day + 1) * DAY},
            {"outcomes": START + day * DAY},
        )
    (hole,) = known
    assert day_of(hole.found) < 38
    assert 55 < day_of(hole.recovered) < 66


def test_a_silent_feed_is_not_also_taken_to_have_thinned():
    hospital = Hospital(0)
    accounts.silent(hospital, end=40)
    others, _ = hospital.struck(hospital.events(hospital.scores, 0.5), 1, end_day=40)
    hospital.send("outcomes", "other", others)
    assert [hole.cause for hole in hospital.found()] == ["hole"]


def test_a_placeholders_hole_does_not_end_where_the_predictions_have_yet_to_be_read():
    hospital = Hospital(0)
    accounts.placeholder(hospital, end=35)
    now = {"predictions": START + 35 * DAY, "outcomes": START + 50 * DAY}
    (hole,) = find_holes(hospital.config, hospital.counts, hospital.profiles, now)
    assert hole.found
    assert hole.before is None


@pytest.mark.parametrize(("hours", "is_hole"), [(1, False), (8, True)])
def test_a_burst_of_rejected_records_is_a_hole_only_if_it_lasts(hours, is_hole):
    hospital = Hospital(0, 200)
    kept, lost = hospital.struck(hospital.outcomes, 1, 30.5, 30.5 + hours / 24)
    hospital.send("outcomes", "listed", kept)
    hospital.send("outcomes", "rejected", lost)
    assert any(hospital.holes(30.5 + hour / 24) for hour in (1, 2, 3))
    assert bool(hospital.found()) == is_hole
