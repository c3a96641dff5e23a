import json
import re

import pytest

from calwatch.errors import InputError, ServiceError
from calwatch.stream.admin import actions
from tests.stream.stepper import Stepper
from tests.ward import monitor, outcome, predicted, treated

OTHER = monitor(name="death", model="death", outcome={"codes": ["death"], "lookback": "10h"})


@pytest.fixture
def worker(store):
    """It has one closed episode and one open."""
    worker = Stepper(store)
    worker.send(predicted(0), outcome(5), predicted(70, patient="b"), treated(71, "b"))
    worker.beat(72)
    return worker


def test_an_added_monitor_starts_with_the_first_episode_that_it_can_see_whole(worker):
    worker.send(outcome(75, "c", code="death"))
    worker.reconfigure(monitor(), OTHER)
    worker.send(predicted(80, patient="c", model="death"), predicted(86, patient="d", model="death"))
    worker.send(outcome(90, "d", code="death"))
    worker.beat(200)
    assert worker.counts(0) == {"monitored": 1, "positives": 1, "treated": 1}
    assert worker.counts(1) == {"monitored": 1, "positives": 1}
    assert worker.outbox("dead_letters") == []


def test_a_removed_monitor_holds_nothing_back_and_has_its_history_when_it_returns(worker):
    worker.reconfigure(OTHER)
    worker.beat(1_000)
    assert not worker.redis.exists(worker.keys.patients)
    worker.reconfigure(monitor(), OTHER)
    assert worker.counts(0) == {"monitored": 1, "positives": 1}


@pytest.mark.parametrize(
    ("changed", "named"),
    [
        (monitor(outcome={"window": "3d"}), "outcome.window"),
        (monitor(treatment={"codes": ["fluids"]}), "treatment.codes"),
        (monitor(chart={"seed": 1}), "chart.seed"),
        (monitor(covariates=["age"]), "covariates"),
    ],
)
def test_a_change_that_would_invalidate_the_chart_is_refused_with_the_way_forward(worker, changed, named):
    worker.reconfigure(changed)
    assert re.search(rf"changing {named} would invalidate.*calwatch restart", str(worker.status()))
    worker.beat(200)
    assert worker.counts()["treated"] == 1


def test_another_time_zone_is_refused_since_every_monitor_would_read_other_times(worker):
    with pytest.raises(InputError, match=r"changing timezone would invalidate.*calwatch restart"):
        worker.reconfigure(timezone="America/Chicago")


def test_a_change_that_leaves_the_chart_as_it_is_goes_through(worker):
    worker.reconfigure(monitor(model="SEPSIS", grace="2h", outcome={"window": "2d"}, chart={"alpha": 0.1}))
    assert worker.counts() == {"monitored": 1, "positives": 1, "open": 1}


def test_another_pseudonym_key_is_refused(worker):
    with pytest.raises(InputError, match=r"pseudonym_key is not the key.*calwatch rekey"):
        worker.reconfigure(pseudonym_key="another")


def test_other_topics_are_refused(worker):
    with pytest.raises(InputError, match=r"kafka\.topics: .*calwatch\.outcomes"):
        worker.reconfigure(kafka={"group": worker.keys.group, "topics": {"outcomes": "elsewhere"}})


def test_a_worker_whose_configuration_was_replaced_stores_nothing_more(worker):
    old_intake, old_round = worker.intake, worker.round
    worker.reconfigure(monitor(), OTHER)
    with pytest.raises(ServiceError, match="start it again"):
        old_intake.store([worker.write("outcomes", [outcome(90, code="death")[1]])])
    with pytest.raises(ServiceError, match="start it again"):
        old_round()


def test_a_restart_takes_on_changed_settings_and_keeps_the_counts(worker):
    changed = monitor(chart={"baseline": 300})
    config = worker.configuration(changed)
    actions.restart(worker.redis, config, config.monitors[0], "on call", "", None)
    worker.reconfigure(changed)
    worker.beat(200)
    assert worker.counts() == {"monitored": 1, "positives": 1, "treated": 1}
    assert worker.status()["monitors"][0]["baseline"] == {
        "episodes": 0,
        "planned": 300,
        "days": None,
        "planned_days": None,
    }


def test_a_restart_under_other_codes_skips_the_episodes_whose_events_were_not_kept(worker):
    changed = monitor(treatment={"codes": ["fluids"]})
    config = worker.configuration(changed)
    actions.restart(worker.redis, config, config.monitors[0], "on call", "", None)
    worker.reconfigure(changed)
    worker.send(predicted(80, patient="c"), treated(81, "c", code="fluids"))
    worker.beat(200)
    assert worker.counts() == {"monitored": 1, "positives": 1, "treated": 1}


def test_state_of_a_later_format_is_refused_and_left_alone(worker):
    later = json.dumps({**json.loads(worker.redis.get(worker.keys.state)), "format": 99}).encode()
    worker.redis.set(worker.keys.state, later)
    with pytest.raises(ServiceError, match="has format 99"):
        worker.reconfigure(monitor(), OTHER)
    assert worker.redis.get(worker.keys.state) == later
