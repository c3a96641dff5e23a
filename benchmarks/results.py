"""Redis's memory for each episode's result, and the time to read a million back."""

import csv
import io
import random
import tempfile
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from calwatch.events.times import DAY, to_micros
from calwatch.results import Results
from calwatch.stream.admin.reader import Reader
from calwatch.stream.store.configuration import put_in_force
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.results.writing import write_results
from calwatch.stream.store.step import begin
from tests.results.compare import replayed_results
from tests.review import years
from tests.servers import LocalRedis
from tests.ward import configured

STAYS = 10_000
MILLION = 1_000_000


def hardest_to_pack(events):
    """The simulated hospital has risks of two decimals and times in minutes. Give them every digit."""
    chance = random.Random(0)
    for feed, record in events:
        later = datetime.fromisoformat(record["time"]) + timedelta(seconds=chance.randrange(60))
        exact = {"risk": record["risk"] + chance.uniform(-0.005, 0.005)} if "risk" in record else {}
        yield feed, record | exact | {"time": later.isoformat()}


def store(redis, config, name, rows, at_once):
    """Write final rows in steps, into an empty Redis, and return the bytes that each takes there."""
    redis.flushall()
    put_in_force(redis, config)
    keys = Keys(config.kafka.group)
    for start in range(0, len(rows), at_once):
        with begin(redis, keys) as step:
            write_results(step, name, rows[start : start + at_once])
            step.commit()
    return sum(redis.memory_usage(key, samples=0) for key in redis.keys(f"{keys.group}:results*")) / len(rows)


def csv_pass(count):
    """The CPU time for `csv.reader` to pass over so many rows of scores."""
    text = "".join(f"p{row},2024-03-01T14:30:00Z,sepsis,2.0,0.{row},White,ICU\n" for row in range(count))
    start = time.process_time()
    for _ in csv.reader(io.StringIO(text)):
        pass
    return time.process_time() - start


def run():
    config = configured(*years.monitors(), timezone=years.ZONE)
    events = list(hardest_to_pack(years.events(STAYS)))
    results = replayed_results(config, events, to_micros(years.END, UTC))
    figures = []
    with tempfile.TemporaryDirectory() as folder, LocalRedis(folder) as server:
        redis = server.client()
        for monitor in config.monitors:
            name = monitor.name
            rows = results[name].rows
            # They are written in the order in which they end, as in the service.
            rows = rows[np.argsort(rows.opened + rows.to_end * 1e6)]
            rows = rows[rows.is_final]
            for at_once, how in ((1, "one episode"), (1_000, "1,000 episodes")):
                each = store(redis, config, name, rows, at_once)
                figures.append(
                    (f"Redis for each result, {name} follow-up, {how} a step, bytes", each, "at most 40")
                )

            copies = range(MILLION // len(rows) + 1)
            many = Results.concat([replace(rows, opened=rows.opened + n * 1_100 * DAY) for n in copies])
            store(redis, config, name, many[:MILLION], 20_000)
            start = time.process_time()
            assert len(Reader(redis, config).results(monitor).rows) == MILLION
            ratio = (time.process_time() - start) / csv_pass(MILLION)
            figures.append((f"Reading a million results, {name} follow-up, against a `csv` pass", ratio, ""))
    return figures
