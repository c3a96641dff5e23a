"""The fixtures are part of every proof, so they get checked too."""

import pytest

from tests.servers import Site, eventually
from tests.servers.site import CALWATCH


def test_a_site_reads_back_what_it_sent_and_leaves_nothing_behind(apache_kafka, redis_server, site, tmp_path):
    with Site(tmp_path / "other", apache_kafka, redis_server) as other:
        assert other.send("outcomes", {"n": 1}, partition=4).partition == 4
        other.redis.set(f"{other.group}:state", 1)
        assert other.read("outcomes", at_least=1) == [{"n": 1}]
        assert site.read("outcomes") == []
    eventually(lambda: not any(other.group in topic for topic in site.admin.list_topics()))
    assert not site.redis.exists(f"{other.group}:state")


def test_a_wait_that_runs_out_fails_with_what_it_last_saw():
    def check():
        assert sum([1, 1]) == 3

    with pytest.raises(AssertionError, match=r"waited 0 s for a sum.*2 == 3"):
        eventually(check, "a sum", timeout=0)


@pytest.mark.parametrize(("variables", "status"), [({}, 0), ({"CALWATCH_HTTP__PORT": "none"}, 2)])
def test_a_forked_command_says_and_returns_what_one_in_a_new_interpreter_does(site, variables, status):
    forked = site.run("check", env=variables, check=False)
    fresh = site.run("check", env=variables, check=False, program=CALWATCH)
    assert (forked.returncode, forked.stdout, forked.stderr) == (status, fresh.stdout, fresh.stderr)
    assert forked.stdout or forked.stderr
