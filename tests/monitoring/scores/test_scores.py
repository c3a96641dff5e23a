"""What the scores alone show, from events to the status."""

import random

import pytest

from tests.monitoring.clinics import after, from_day, kinds, times, visits, watching
from tests.stream.stepper import Stepper
from tests.ward import at, micros_at, replayed

OTHER = visits(200, 2, model="falls", seed=1)
STUCK = from_day(60.5, lambda visit: visit._replace(risk=0.01))


def test_a_sound_model_is_quiet_and_its_scores_are_shown_by_day():
    status = after(100, visits(100), watching(threshold=0.2, covariates=["age"]))
    assert (status["verdict"]["kind"], kinds(status)) == ("quiet", [])
    assert len(status["scores"]) == 100
    assert 1_950 < sum(each["scores"] or 0 for each in status["scores"]) <= 2_000
    middle = sorted(each["quantiles"][1] for each in status["scores"] if each["scores"])[50]
    assert middle == pytest.approx(0.119, rel=0.1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda risk: 0.01, "The scores are stuck"),
        (lambda risk: 0.12, "The scores are stuck"),
        (lambda risk: risk / 100, "their median went from 1"),
    ],
)
def test_a_stuck_or_rescaled_score_is_noticed_in_two_days_though_no_episode_has_closed(change, words):
    events = visits(90, 30, spoil=from_day(60.5, lambda visit: visit._replace(risk=change(visit.risk))))
    monitor = watching(outcome={"codes": ["sepsis-onset"], "window": "30d"}, grace="3d")
    assert kinds(after(60.5, events, monitor)) == []
    for day in (62.5, 86):
        status = after(day, events, monitor)
        assert kinds(status) == ["scores_shifted"]
        assert words in status["verdict"]["sentence"]


def test_the_notice_ends_once_the_scores_are_back_and_their_return_is_no_shift():
    events = visits(130, spoil=from_day(60.5, lambda visit: visit._replace(risk=0.01), 70))
    found = ["scores_shifted" in kinds(after(day, events)) for day in (69, 80, 90, 130)]
    assert found == [True, False, False, False]


def test_a_lasting_shift_becomes_normal_but_hides_no_stuck_score_which_never_does():
    def lower(visit):
        return from_day(60.5, lambda visit: visit._replace(risk=visit.risk / 5, truth=visit.truth / 5))(visit)

    assert ["scores_shifted" in kinds(after(day, visits(130, spoil=lower))) for day in (70, 130)] == [
        True,
        False,
    ]
    stuck = visits(200, spoil=lambda visit: lower(visit) if visit.day < 70 else visit._replace(risk=0.3))
    for day in (73, 200):
        assert any("stuck" in notice["message"] for notice in after(day, stuck)["warnings"])


def test_a_model_that_stops_while_another_keeps_the_feed_moving_is_not_watched():
    events = visits(200, spoil=from_day(50, lambda visit: None)) + OTHER
    assert kinds(after(52, events)) == []
    for day in (56, 200):
        verdict = after(day, events)["verdict"]
        assert (verdict["kind"], verdict["severity"]) == ("not_watched", "high")
        assert "has sent no score since 19 April 2024" in verdict["sentence"]


def test_a_model_that_scores_once_a_week_is_judged_by_that_habit():
    events = visits(200, spoil=lambda visit: visit if visit.day % 7 < 1 and visit.day < 100 else None) + OTHER
    assert ["not_watched" in kinds(after(day, events)) for day in (13, 97, 112, 130)] == [False] * 3 + [True]


def test_the_end_of_an_extract_is_no_silence():
    assert kinds(after(400, visits(60))) == []


def test_a_blank_covariate_is_named_at_once_and_the_warning_ends_when_it_is_back():
    events = visits(120, spoil=from_day(60, lambda visit: visit._replace(fields={}), 90))
    monitor = watching(covariates=["age"], outcome={"codes": ["sepsis-onset"], "window": "7d"})
    status = after(64, events, monitor)
    assert not status["episodes"]["incomplete"]
    assert (
        "covariate age has been missing from most predictions since 30 April" in status["verdict"]["sentence"]
    )
    assert kinds(after(89, events, monitor)) == ["not_watched"]
    assert kinds(after(110, events, monitor)) == []


def test_episodes_that_stop_reaching_the_chart_for_any_other_reason_are_not_watched():
    events = visits(100, spoil=from_day(60, lambda visit: visit._replace(fields={"used_for_training": True})))
    sentence = after(100, events)["verdict"]["sentence"]
    assert "hardly any episode has reached the chart since 30 April 2024. Many are training" in sentence


def test_a_new_version_is_marked_on_its_first_day():
    def versioned(visit):
        return visit._replace(fields={"model_version": "v1" if visit.day < 40.5 else "v2"})

    status = after(60, visits(60, spoil=versioned))
    assert status["versions"] == [{"day": "2024-04-10T00:00:00Z", "version": "v2"}]
    assert [each["versions"] for each in status["scores"][39:42]] == [["v1"], ["v1", "v2"], ["v2"]]


def test_the_service_counts_as_replay_does_through_copies_corrections_and_disorder(store):
    monitor, chance = watching(threshold=0.2, covariates=["age"], grace="3d"), random.Random(0)
    events = [
        (feed, record | {"event_id": str(n)}) for n, (feed, record) in enumerate(visits(80, spoil=STUCK))
    ]
    worker, sent = Stepper(store, monitor, redis={"retention": "0s"}), []
    for start in range(0, len(events), 40):
        part = events[start : start + 40]
        feed, record = next(event for event in part if event[0] == "predictions")
        amended = record | chance.choice([{"risk": 0.9}, {"retracted": True}]) | {"recorded_at": at(24 * 80)}
        worker.send(*chance.sample(part, len(part)))
        worker.send(*chance.sample(part, 5), (feed, amended))
        sent += [*part, (feed, amended)]
    worker.beat(24 * 80)
    status = worker.status()
    assert "scores_shifted" in kinds(status["monitors"][0])
    assert status == replayed(worker.config, sent, micros_at(24 * 80))


def test_heartbeats_with_no_score_page_once_and_again_for_the_next_lapse(store):
    worker, events = Stepper(store, watching()), visits(100)

    def pages_after(first, last, *, scores):
        for day in range(first, last):
            worker.send(
                *(
                    event
                    for event in events
                    if scores and at(24 * day) <= event[1]["time"] < at(24 * day + 24)
                )
            )
            worker.beat(24 * day + 24)
        return [alarm["monitor"] for alarm in worker.outbox("alarms") if alarm["kind"] == "not_watched"]

    worker.send(*(event for event in events if event[1]["time"] < at(24 * 30)))
    assert pages_after(30, 32, scores=False) == []
    assert pages_after(32, 40, scores=False) == ["sepsis"]
    assert pages_after(40, 44, scores=True) == ["sepsis"]
    assert "not_watched" not in kinds(worker.status()["monitors"][0])
    assert pages_after(44, 50, scores=False) == ["sepsis"] * 2


def test_a_monitor_is_not_quiet_while_a_gap_takes_its_episodes():
    scores = [event for event in visits(100, 60) if event[0] != "outcomes"]
    outcomes = [(feed, record) for feed, record in visits(100, 60) if feed == "outcomes"]
    sent = [
        (feed, record | {"producer": ("north", "south")[n % 2]}) for n, (feed, record) in enumerate(outcomes)
    ]
    assert after(100, scores + sent)["verdict"]["kind"] == "quiet"
    cut = [event for event in sent if event[1]["producer"] == "north" or event[1]["time"] < at(24 * 70)]
    verdict = after(100, scores + cut)["verdict"]
    assert (verdict["kind"], verdict["next_step"]) == (
        "warning",
        "Read its gaps, which limit what it can see.",
    )


@pytest.mark.parametrize(("day", "kind"), [(100, "quiet"), (102.5, "quiet"), (130, "out_of_date")])
def test_a_model_whose_scores_ended_long_before_now_is_not_quiet_and_gets_no_warning(day, kind):
    status = after(day, visits(100))
    verdict = status["verdict"]
    assert (verdict["kind"], verdict["severity"], kinds(status)) == (kind, None, [])
    assert verdict["sentence"].startswith("No scores after 8 June 2024. No change") == (kind != "quiet")


def test_a_finding_outlasts_the_scores_and_says_when_they_ended():
    verdict = after(130, visits(100, spoil=times(2)))["verdict"]
    assert (verdict["kind"], verdict["context"][-1]) == ("miscalibrated", "No scores after 8 June 2024.")


def test_the_service_too_says_when_the_scores_ended_until_they_are_back(store):
    worker = Stepper(store, watching())
    worker.send(*visits(40))
    worker.beat(24 * 70)
    assert worker.status()["monitors"][0]["verdict"] == after(70, visits(40))["verdict"]
    assert "No scores after" in str(worker.status())
    worker.send(*(event for event in visits(73) if event[1]["time"] > at(24 * 70)))
    assert "No scores after" not in str(worker.status())


def test_a_day_of_scores_is_marked_as_one_of_utc_in_any_other_zone():
    verdict = after(130, visits(100), timezone="America/Los_Angeles")["verdict"]
    assert verdict["sentence"].startswith("No scores after 8 June 2024 (UTC).")
