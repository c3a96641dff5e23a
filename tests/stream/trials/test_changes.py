"""Changes of `challengers`, `hold_out` and `version` on a running service."""

import numpy as np
import pytest

from calwatch.events.times import LONG_AGO
from calwatch.results.arms import Arm
from calwatch.stream.admin.preview import monitor_notes
from calwatch.stream.store.configuration import check_compatible
from tests.faults.trial import differences
from tests.results.compare import replayed_results, row_differences, unlike_replay
from tests.stream.admin.topics import MendedStepper
from tests.stream.stepper import Stepper
from tests.stream.trials.ward import (
    NEXT,
    RIVAL,
    TRIALS,
    both_kinds,
    code_of,
    events_of,
    live_through,
    restart,
    rows_of,
    watching,
)
from tests.ward import followed, micros_at, monitor, predicted, replayed

either_kind = pytest.mark.parametrize("kind", [monitor, followed], ids=["fixed", "continuous"])
EVENTS = events_of(0, patients=30, every=3)
END = 240
OF_THE_EPISODE = ["opened", "fate", "first_risk", "highest_risk", "to_treatment", "to_onset", "to_end"]


def replayed_rows(worker, place):
    name = worker.config.monitors[place].name
    rows = replayed_results(worker.config, EVENTS, micros_at(END))[name].rows
    return rows[np.lexsort((rows.first_risk, rows.opened))]


def live_with_trials_from(worker, hour):
    live_through(worker, EVENTS, 0, hour, stride=hour)
    worker.reconfigure(*both_kinds(**TRIALS))
    live_through(worker, EVENTS, hour, END, stride=60)


def test_challengers_and_a_hold_out_that_are_added_restart_nothing_and_earlier_rows_lack_them(store):
    worker = Stepper(store, *both_kinds(version="1.*"))
    live_with_trials_from(worker, 60)
    for place, status in enumerate(worker.status()["monitors"]):
        assert (status["period"], [action["action"] for action in status["history"]]) == (1, ["configure"])
        rows = rows_of(worker, place)
        expected = replayed_rows(worker, place)
        assert row_differences(rows, expected, OF_THE_EPISODE) == []
        is_earlier = rows.opened < micros_at(59)
        is_later = rows.opened > micros_at(60 + 12)
        assert min(is_earlier.sum(), is_later.sum()) > 5
        assert (rows.arm[is_earlier] == Arm.unknown).all()
        assert all(np.isnan(scores[is_earlier]).all() for scores in rows.challengers.values())
        columns = ["opened", "arm", *(f"challengers.{code}" for code in expected.challengers)]
        assert row_differences(rows[is_later], expected[is_later], columns) == []
        for code, scores in rows.challengers.items():
            assert ((scores == expected.challengers[code]) | np.isnan(scores)).all()


@either_kind
def test_a_later_score_does_not_stand_in_for_one_that_came_before_its_challenger_was_added(store, kind):
    worker = Stepper(store, watching(kind))
    worker.beat(0)
    worker.send(predicted(0.9, 0.1, model="rival"))
    worker.reconfigure(watching(kind, challengers=[RIVAL]))
    worker.send(predicted(1), predicted(2, 0.9, model="rival"))
    worker.send(predicted(4, patient="b"), predicted(5, 0.5, "b", model="rival"))
    worker.beat(40)
    assert np.nan_to_num(rows_of(worker).challenger(code_of(worker, "rival"))).tolist() == [0, 0.5]


def test_removing_challengers_and_a_hold_out_keeps_what_the_final_rows_have(store):
    worker = Stepper(store, *both_kinds(**TRIALS))
    live_through(worker, EVENTS, 0, 120, stride=60)
    before = [rows_of(worker, place) for place in range(2)]
    worker.reconfigure(*both_kinds(version="1.*"))
    live_through(worker, EVENTS, 120, END, stride=60)
    for place, earlier in enumerate(before):
        rows = rows_of(worker, place)
        final = earlier[earlier.is_final]
        assert (final.arm != Arm.unknown).sum() > 5
        assert row_differences(rows[np.isin(rows.first_risk, final.first_risk)], final) == []
        assert row_differences(rows, replayed_rows(worker, place), OF_THE_EPISODE) == []
    worker.beat(1_000)
    assert not worker.redis.exists(worker.keys.patients, worker.keys.chunks)


def test_the_results_say_from_when_each_share_was_hidden(store):
    worker = Stepper(store, monitor(hold_out={"share": 0.5}))
    worker.beat(0)
    for hour, share in ((10, 0.5), (20, 0.2), (20, 0.1)):
        worker.send(predicted(hour))
        worker.reconfigure(monitor(hold_out={"share": share}))
    assert worker.reader.results(worker.config.monitors[0]).shares == ((LONG_AGO, 0.5), (micros_at(20), 0.1))


def test_mend_gives_a_challenger_its_past_and_a_hold_out_its_past_from_the_first_hidden_score(
    store, monkeypatch
):
    worker = MendedStepper(store, *both_kinds(version="1.*"))
    live_with_trials_from(worker, 120)
    assert all(report.is_changed for report in worker.mend(monkeypatch, "monitor", "followed"))
    for place in range(2):
        rows = rows_of(worker, place)
        expected = replayed_rows(worker, place)
        has_begun = rows.opened >= expected.opened[expected.arm == Arm.hidden].min()
        assert row_differences(rows[has_begun], expected[has_begun]) == []
        assert set(rows.arm[~has_begun].tolist()) == {Arm.unknown}
    assert not any(report.is_changed for report in worker.mend(monkeypatch, "monitor", "followed"))


def test_two_monitors_of_one_model_each_watch_their_own_version(store):
    watched = [
        watching(kind, name=f"{kind.__name__}-{own}", version=f"{own}.*", challengers=challengers)
        for kind in (monitor, followed)
        for own, challengers in ((1, [NEXT]), (2, []))
    ]
    worker = Stepper(store, *watched)
    live_through(worker, EVENTS, 0, END, stride=80)
    assert unlike_replay(worker, EVENTS, micros_at(END)) == []
    assert differences(worker.status(), replayed(worker.config, EVENTS, micros_at(END))) == []
    assert [rows_of(worker, place).version.distinct() for place in range(4)] == [{"1.0"}, {"2.0"}] * 2


def test_another_spelling_of_a_version_is_no_change_and_another_version_is_named_alone(store):
    worker = Stepper(store, monitor(version=["V1", "v2"]))
    assert check_compatible(store.redis, worker.configuration(monitor(version=["v2", "v1"]))).refused == {}
    refused = check_compatible(store.redis, worker.configuration(monitor(version="v3"))).refused
    assert refused["sepsis"].keys == ["version"]


def test_check_tells_of_challengers_by_their_names(store):
    worker = Stepper(store, monitor(challengers=[RIVAL]))
    changed = monitor(challengers=[{"name": "new", "model": "new"}, RIVAL | {"within": "1h"}])
    (note,) = monitor_notes(store.redis, check_compatible(store.redis, worker.configuration(changed)))
    assert note == (
        'Monitor sepsis keeps its chart, and changes challengers from ["rival"] to ["new", "rival"]; '
        'challengers.rival.within from "2h" to "1h".'
    )


def test_a_new_version_or_challenger_is_not_missed_before_any_prediction_has_been_read_for_it(store):
    def warnings():
        return [warning["kind"] for warning in worker.status()["monitors"][0]["warnings"]]

    worker = Stepper(store, monitor())
    worker.beat(0)
    worker.send(predicted(1, model_version="1.0"))
    before = warnings()
    restart(worker, monitor(version="1.*", challengers=[RIVAL]))
    assert warnings() == before
    worker.send(predicted(2, model_version="1.0"))
    assert set(warnings()) - set(before) == {"unmatched_challenger"}


def test_setting_a_version_keeps_the_results_and_takes_no_stay_under_way_for_a_new_one(store):
    worker = Stepper(store, watching(followed))
    live_through(worker, EVENTS, 0, 60, stride=60)
    earlier = rows_of(worker)
    restart(worker, watching(followed, version="1.*"))
    live_through(worker, EVENTS, 60, END, stride=60)

    (change,) = worker.reader.results(worker.config.monitors[0]).interruptions
    assert change.changed == ("version",)
    assert micros_at(59 + 12) < change.through <= micros_at(60 + 12)
    rows = rows_of(worker)
    expected = replayed_rows(worker, 0)
    assert row_differences(rows[rows.opened <= change.through], earlier, ["opened", "first_risk"]) == []
    assert (
        row_differences(rows[rows.opened > change.through], expected[expected.opened > change.through]) == []
    )
    assert (rows.opened > change.through).sum() > 5


@pytest.mark.parametrize(
    ("promoted", "former"),
    [({"version": "2.*"}, {"version": "1.*"}), ({"model": "rival"}, {"model": "sepsis", "version": "1.*"})],
    ids=["version", "model"],
)
def test_a_promoted_challenger_is_watched_at_once_and_compared_with_the_former_model(store, promoted, former):
    worker = Stepper(store, *both_kinds(**TRIALS))
    live_through(worker, EVENTS, 0, 60, stride=60)
    earlier = [rows_of(worker, place) for place in range(2)]
    restart(worker, *both_kinds(**promoted, challengers=[{"name": "former", **former}]))
    assert not store.redis.keys(f"{store.group}:predictions*")
    live_through(worker, EVENTS, 60, END, stride=60)

    for place in range(2):
        (change,) = worker.reader.results(worker.config.monitors[place]).interruptions
        assert change.through <= micros_at(60)
        rows = rows_of(worker, place)
        kept = [
            "opened",
            "first_risk",
            "arm",
            *(f"challengers.{code}" for code in earlier[place].challengers),
        ]
        assert row_differences(rows[rows.opened <= change.through], earlier[place], kept) == []
        later = rows[rows.opened > micros_at(61)]
        assert np.isfinite(later.challenger(code_of(worker, "former"))).mean() > 0.5
    expected = replayed_rows(worker, 1)
    assert row_differences(later, expected[expected.opened > micros_at(61)]) == []
