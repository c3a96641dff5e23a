"""What `stream/borrowed/redis_py.py` assumes of redis-py."""

import pytest
from redis import Redis, WatchError
from redis.sentinel import Sentinel, SentinelConnectionPool

from calwatch.stream.borrowed.redis_py import direct_packing, execute_queued, is_watching, options_in_url


def test_a_pipeline_knows_when_a_lost_connection_has_taken_its_watch(store):
    """Assumes `Pipeline.watching`: set by WATCH, kept through reads, and cleared by a failed connection."""
    with store.redis.pipeline() as pipeline:
        assert not is_watching(pipeline)
        pipeline.watch(store.group)
        connection_id = pipeline.client_id()
        assert is_watching(pipeline)

        store.redis.client_kill_filter(_id=connection_id)
        with pytest.raises(WatchError):
            pipeline.get(store.group)
        assert not is_watching(pipeline)


def test_the_commands_queued_in_one_pipeline_can_be_run_by_another(store):
    """Assumes `Pipeline.command_stack`: it holds all that is queued, in order, and `execute` runs it."""
    with store.redis.pipeline() as watching:
        watching.watch(store.group)
        queued = store.redis.pipeline()
        queued.rpush(store.group, "first")
        assert watching.llen(store.group) == 0
        queued.execute_command("RPUSH", store.group, "second")
        execute_queued(watching, queued)
    assert store.redis.lrange(store.group, 0, -1) == [b"first", b"second"]


def test_commands_taken_from_another_pipeline_are_guarded_by_the_watch(store):
    """Assumes that replacing `Pipeline.command_stack` keeps the connection that watches."""
    with store.redis.pipeline() as watching:
        watching.watch(store.group)
        queued = store.redis.pipeline().set(store.group, "ours")
        store.redis.set(store.group, "a rival's")
        with pytest.raises(WatchError):
            execute_queued(watching, queued)
    assert store.redis.get(store.group) == b"a rival's"


def test_a_connection_hands_its_packer_each_command_with_the_arguments_unencoded(store, redis_server):
    """Assumes the keyword `command_packer`: its `pack` is called for single commands and for pipelines."""
    options = direct_packing()
    (packer,) = options.values()
    pack = packer.pack
    packed = []
    packer.pack = lambda *command: packed.append(command) or pack(*command)

    with Redis.from_url(redis_server.url, protocol=2, **options) as client:
        client.rpush(store.group, 1, "twö")
        client.pipeline().rpush(store.group, 0.5).execute()
        assert client.client_id(), "a command whose name is two words"
    assert {("RPUSH", store.group, 1, "twö"), ("RPUSH", store.group, 0.5)} <= set(packed)
    assert store.redis.lrange(store.group, 0, -1) == [b"1", "twö".encode(), b"0.5"]


@pytest.mark.parametrize("scheme", ["redis", "rediss"])
def test_a_url_is_parsed_into_keywords_that_a_sentinels_pool_takes(scheme):
    """Assumes `parse_url`: it decodes the login, types the options, and names the address by three keys."""
    options = options_in_url(f"{scheme}://user:p%40ss@localhost:7000/3?socket_timeout=1.5")
    assert options == {"username": "user", "password": "p@ss", "db": 3, "socket_timeout": 1.5}
    unopened = SentinelConnectionPool("primary", Sentinel([]), **options).make_connection()
    assert (unopened.password, unopened.db) == ("p@ss", 3)
