"""State that a release wrote must open, whole, in every later one."""

import json
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest
from redis.exceptions import WatchError

from calwatch.config.service import RedisSettings
from calwatch.storage import FORMAT
from calwatch.stream.admin import actions
from calwatch.stream.admin.reader import Reader
from calwatch.stream.connections import connect_redis
from calwatch.stream.store import migrations
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.step import begin
from tests.stream.stepper import Stepper
from tests.upgrades.stored import contents, holds, restore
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
    assert holds(worker.status(), saved["later_status"])
    assert not holds(worker.status(), saved["status"])
    assert holds(worker.outbox("alarms"), saved["later_alarms"])


def migrate(store, redis=None):
    migrations.migrate(redis or store.redis, Keys(store.group))


@every_format
def test_stored_state_opens_and_carries_on_as_it_would_have(store, version):
    saved = restore(store, version)
    # As after an upgrade, the configuration is checked against the stored one anew.
    store.redis.delete(f"{store.group}:settings")
    carry_on(Stepper(store, *saved["monitors"]), saved)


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
