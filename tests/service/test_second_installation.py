"""A consumer group belongs to the workers of one Redis."""

import pytest

from calwatch.stream.store.keys import Keys
from tests.ward import outcome

pytestmark = pytest.mark.usefixtures("apache_kafka")


def members(site):
    return {member["member_id"] for member in site.admin.describe_groups([site.group])[site.group]["members"]}


def outcomes_read(worker):
    return worker.health()["feeds"][2]["events"]


def test_a_copy_with_its_own_redis_is_refused_before_it_joins_even_if_that_is_a_backup(site, make_redis):
    site.configure(kafka={"session_timeout": "6s"})
    production = site.serve()
    before = members(site)
    other = make_redis()
    env = {"CALWATCH_REDIS__URL": other.url}
    with other.client() as copy:
        refused = site.run("serve", env=env, check=False)
        assert copy.keys() == []
        keys = Keys(site.group)
        copy.mset({key: site.redis.get(key) for key in (keys.state, keys.settings)})
    checked = site.run("check", "--connect", env=env, check=False)

    for done in (refused, checked):
        assert done.returncode
        assert f"the consumer group {site.group} is in use by another installation" in done.stderr
        assert "a kafka.group of its own" in done.stderr
    assert members(site) == before
    site.send(*outcome(0))
    site.eventually(lambda: outcomes_read(production) == 1)


def test_workers_of_one_redis_are_let_in_together_after_a_kill_and_after_redis_is_lost(site):
    site.configure(kafka={"session_timeout": "6s"})
    site.send(*outcome(0))
    first = site.serve(wait=False)
    second = site.serve(wait=False)
    site.eventually(lambda: first.ready() and second.ready())

    # The group now has a living member and a dead one, and Redis knows neither.
    second.kill()
    site.redis.delete(*site.keys())
    third = site.serve()
    site.eventually(lambda: len(members(site)) == 2 and outcomes_read(third) == 1)
    site.run("check", "--connect")
