"""State that a release wrote must open, whole, in every later one."""

import json
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest
from redis.exceptions import WatchError

from calwatch.config.service import RedisSettings
from calwatch.episodes.fates import Fate
from calwatch.events.times import LONG_AGO
from calwatch.monitoring.reviews import ReviewScope, review_of_service
from calwatch.storage import FORMAT
from calwatch.stream.admin import actions
from calwatch.stream.admin.reader import Reader
from calwatch.stream.connections import connect_redis
from calwatch.stream.store import migrations
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.monitors import MonitorStore
from calwatch.stream.store.step import begin
from tests.results.compare import row_differences
from tests.results.rows import as_lists
from tests.stream.stepper import Stepper
from tests.upgrades.stored import but_for_corrections, contents, holds, restore, trials_of
from tests.ward import configured

every_format = pytest.mark.parametrize("version", range(1, FORMAT + 1))
earlier_formats = pytest.mark.parametrize("version", range(1, FORMAT))

# The rule that 593ab5c told its users to grant.
FIRST_ACL_RULE = (
    "+ping +info +watch +unwatch +multi +exec +exists +del +get +mget +set +mset +rpush +llen +lrange +lrem "
    "+ltrim +hset +hmget +hdel +hrandfield +zadd +zrem +zrangebyscore +zremrangebyscore"
)


def carry_on(worker, saved):
    assert holds(worker.status(), saved["status"])
    worker.ends.update({topic: {0: end} for topic, end in saved["ends"].items()})
    worker.send(*saved["later_events"])
    assert holds(worker.status(), but_for_corrections(saved["later_status"]))
    assert not holds(worker.status(), saved["status"])
    assert holds(worker.outbox("alarms"), but_for_corrections(saved["later_alarms"]))
    assert trials_of(worker) == saved.get("later_trials", {})


def counted_fates(worker):
    """For each monitor, the closed episodes that its status counts, and those of them that have a result."""
    for monitor, status in zip(worker.config.monitors, worker.status()["monitors"], strict=True):
        with_rows = Counter(Fate(fate).name for fate in worker.reader.results(monitor).rows.fate.tolist())
        yield Counter(status["episodes"] | {"open": 0}), Counter({**with_rows, "open": 0})


def migrate(store, redis=None):
    migrations.migrate(redis or store.redis, Keys(store.group))


@every_format
def test_status_and_explain_read_it_as_it_is(store, version):
    saved = restore(store, version)
    before, reader = (
        contents(store),
        Reader(store.redis, configured(*saved["monitors"], kafka={"group": store.group})),
    )
    assert holds(reader.status(charts=True).model_dump(mode="json"), saved["status"])
    assert reader.health().backlog == 3
    recent = [f"SIM{number:08d}" for number in range(850, 1000, 3)]
    assert {"monitored", "open"} <= {
        episode.fate for patient in recent for episode in reader.explain(patient)
    }
    assert contents(store) == before


@every_format
def test_stored_state_carries_on_as_it_would_have_and_no_result_is_lost_or_doubled(store, version):
    saved = restore(store, version)
    config = configured(*saved["monitors"], kafka={"group": store.group})
    before_migration = [Reader(store.redis, config).results(monitor) for monitor in config.monitors]
    # As after an upgrade, the configuration is checked against the stored one anew.
    store.redis.delete(f"{store.group}:settings")
    worker = Stepper(store, *saved["monitors"])

    forgotten = []
    for monitor, unmigrated, (counted, with_rows) in zip(
        config.monitors, before_migration, counted_fates(worker), strict=True
    ):
        kept = worker.reader.results(monitor)
        assert row_differences(kept.rows, unmigrated.rows) == []
        assert (kept.whole_from, kept.interruptions) == (unmigrated.whole_from, unmigrated.interruptions)
        assert with_rows["monitored"] > 500
        assert with_rows <= counted
        # It claims to be whole from the start exactly if it has forgotten nothing.
        assert (kept.whole_from == LONG_AGO) == (with_rows == counted)
        if version < 7:
            assert np.isnan(kept.rows.highest_risk).all()
            assert [found.cause for found in kept.interruptions] == ["upgraded"]
        forgotten.append(counted - with_rows)

    carry_on(worker, saved)
    review = review_of_service(config, worker.reader.results, worker.reader.health(), ReviewScope())
    for monitor, (counted, with_rows) in zip(review.monitors, counted_fates(worker), strict=True):
        assert monitor.error is None
        assert monitor.rows[0].episodes["monitored"] == with_rows["monitored"]
        assert (monitor.whole_from is None) == (with_rows == counted)
    for (counted, with_rows), lacking in zip(counted_fates(worker), forgotten, strict=True):
        assert with_rows + lacking == counted


@pytest.mark.parametrize("version", range(7, FORMAT + 1))
def test_stored_results_are_read_as_they_were_written(store, version):
    saved = restore(store, version)
    config = configured(*saved["monitors"], kafka={"group": store.group})
    assert store.redis.exists(Keys(store.group).results("continuous"))
    for monitor, written in zip(config.monitors, saved["results"], strict=True):
        found = as_lists(Reader(store.redis, config).results(monitor).rows)
        assert {name: found[name] for name in written} == written


def test_a_damaged_checkpoint_costs_the_upgrade_only_that_monitors_earlier_results(store):
    saved = restore(store, 6)
    store.redis.set(Keys(store.group).checkpoint("score"), b"damage")
    migrate(store)
    config = configured(*saved["monitors"], kafka={"group": store.group})
    sound, damaged = (Reader(store.redis, config).results(monitor) for monitor in config.monitors[:2])
    assert (len(sound.rows), sound.whole_from) == (914, LONG_AGO)
    assert (len(damaged.rows), damaged.whole_from) == (0, damaged.through + 1)


def assessed_at_once(store, saved):
    """Each monitor's status when the upgraded service has renewed its figures, before any further event."""
    store.redis.delete(f"{store.group}:settings")
    worker = Stepper(store, *saved["monitors"])
    with begin(store.redis, worker.keys) as step:
        for monitor in worker.config.monitors:
            MonitorStore(worker.config).assess(step, monitor)
        step.commit()
    return worker, worker.status()["monitors"]


@earlier_formats
def test_nothing_that_a_status_showed_of_patients_vanishes_at_the_upgrade(store, version):
    saved = restore(store, version)
    for found, was in zip(assessed_at_once(store, saved)[1], saved["status"]["monitors"], strict=True):
        assert found["assessed_through"] == found["time"]
        assert was["treated"] and holds([found["bands"], found["treated"]], [was["bands"], was["treated"]])
        for side in ("before", "after"):
            if was["comparison"][side]:
                assert found["comparison"][side]["curve"] or not was["comparison"][side]["curve"]
        for levels, earlier in zip(found["levels"], was.get("levels", []), strict=False):
            assert levels["subgroup"] == earlier["subgroup"]
            assert levels["whole"]["observed"] >= earlier["whole"]["observed"]


def test_the_last_measures_of_an_earlier_release_stay_until_the_results_speak_for_as_many(store):
    saved, keys = restore(store, 6), Keys(store.group)
    saved["monitors"][2]["threshold"] = 0.2
    definition, status = (json.loads(store.redis.get(key("bayes"))) for key in (keys.definition, keys.status))
    definition["monitor"]["threshold"] = 0.2
    rate = {"value": 0.5, "low": 0.4, "high": 0.6}
    status["measures"] = [
        {"subgroup": None, "side": side, "episodes": episodes, "flag_rate": rate}
        for side, episodes in (("before", 900), ("after", 50))
    ]
    store.redis.mset(
        {keys.definition("bayes"): json.dumps(definition), keys.status("bayes"): json.dumps(status)}
    )

    worker, monitors = assessed_at_once(store, saved)
    assert holds(monitors[2]["measures"], [old | {"by_first_score": True} for old in status["measures"]])
    worker.ends.update({topic: {0: end} for topic, end in saved["ends"].items()})
    worker.send(*saved["later_events"])
    before, after = worker.status()["monitors"][2]["measures"]
    assert (before["by_first_score"], after["by_first_score"]) == (True, False)
    assert after["episodes"] > 50


class Killed(Exception):
    pass


@earlier_formats
def test_a_migration_that_is_cut_short_after_any_part_ends_the_same(store, version, monkeypatch):
    restore(store, version)
    migrate(store)
    whole, next_part = contents(store), migrations._next_part

    def one_part_only():
        parts = count()

        def part(*args):
            if next(parts):
                raise Killed
            return next_part(*args)

        return part

    restore(store, version)
    for kills in count():
        with pytest.raises(WatchError), begin(store.redis, Keys(store.group)):
            pass
        monkeypatch.setattr(migrations, "_next_part", one_part_only())
        try:
            migrate(store)
        except Killed:
            assert kills < 100
        else:
            break
    assert kills > sum(len(migrations.MIGRATIONS[older].tasks) for older in range(version, FORMAT))
    assert contents(store) == whole


@earlier_formats
def test_workers_that_migrate_at_once_rewrite_nothing_twice(store, version):
    restore(store, version)
    migrate(store)
    whole = contents(store)
    restore(store, version)
    with ThreadPoolExecutor(4) as workers:
        list(workers.map(migrate, [store] * 4))
    assert contents(store) == whole


@earlier_formats
def test_a_migration_needs_no_right_that_the_first_release_did_not(store, make_redis, version):
    server = make_redis()
    store.redis = server.client()
    saved = restore(store, version)
    store.redis.execute_command("ACL", "SETUSER", "calwatch", "on", ">pw", "~*", *FIRST_ACL_RULE.split())
    migrate(store, connect_redis(RedisSettings(url=server.url, username="calwatch", password="pw")))
    carry_on(Stepper(store, *saved["monitors"]), saved)


@earlier_formats
def test_a_backup_of_an_earlier_format_may_be_restored_under_a_running_worker(store, version):
    worker = Stepper(store, *restore(store, version)["monitors"])
    saved = restore(store, version)
    with pytest.raises(WatchError):
        worker.round()
    with pytest.raises(WatchError):
        worker.intake.store([])
    carry_on(worker, saved)


@earlier_formats
def test_with_the_workers_stopped_a_restart_migrates_first(store, version):
    saved = restore(store, version)
    config = configured(*saved["monitors"], kafka={"group": store.group})
    actions.restart(store.redis, config, config.monitors[0], "on call", "", None)
    assert json.loads(store.redis.get(Keys(store.group).state))["format"] == FORMAT
    restarted, *others = Stepper(store, *saved["monitors"]).status()["monitors"]
    assert restarted["period"] == saved["status"]["monitors"][0]["period"] + 1
    assert holds(others, saved["status"]["monitors"][1:])
