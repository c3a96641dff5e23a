"""The watchdog's two threads, stepped by hand."""

import time
from types import SimpleNamespace

from calwatch.stream import watchdog
from calwatch.stream.outages import Outages
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.liveness import Liveness
from tests.ward import configured


def test_no_stall_is_raised_if_redis_comes_back_while_the_brokers_are_being_asked(store, monkeypatch):
    def members():
        now = time.time()
        store.redis.set(Keys(store.group).liveness, Liveness(at=now, since=now).model_dump_json())
        dog.use_redis()
        return 0

    steps = []
    monkeypatch.setattr(watchdog, "Brokers", lambda _: SimpleNamespace(members=members))
    monkeypatch.setattr(watchdog, "deliver_one", lambda *_: None)
    settings = configured(kafka={"group": store.group}).kafka
    with monkeypatch.context() as an_hour_ago:
        clocks = SimpleNamespace(time=lambda: time.time() - 3_600, monotonic=lambda: time.monotonic() - 3_600)
        an_hour_ago.setattr(watchdog, "time", clocks)
        dog = watchdog.Watchdog(
            store.redis, settings, Outages(store.redis), SimpleNamespace(add=steps.append)
        )
    dog.use_kafka()
    assert steps == []
