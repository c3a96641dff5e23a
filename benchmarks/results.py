"""Redis's memory for each episode's result and for each of its features, and the time to read them back."""

import csv
import io
import random
import tempfile
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from calwatch.events.features import FeatureTable
from calwatch.events.times import DAY, to_micros
from calwatch.results import KeptResults, Results, blocks
from calwatch.review import review_monitor
from calwatch.stream.admin.reader import Reader
from calwatch.stream.store.configuration import put_in_force
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.results.sealed import ROWS_PER_BLOCK, cut_into_blocks
from calwatch.stream.store.results.writing import write_results
from calwatch.stream.store.step import begin
from tests.results.compare import replayed_results
from tests.review import years
from tests.servers import LocalRedis
from tests.ward import configured

STAYS = 10_000
MILLION = 1_000_000
FEATURES = 50
EPISODES = 100_000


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


def like_a_ward(chance, count):
    """Laboratory values to one decimal, a third of them blank, with every tenth feature a category."""
    columns = {}
    for number in range(FEATURES):
        values = np.where(chance.random(count) < 1 / 3, np.nan, chance.lognormal(2, 0.6, count).round(1))
        units = chance.choice(["Medical ICU", "Surgery", "Cardiology", "Oncology", "Geriatrics"], count)
        columns[f"feature_name_{number}"] = values if number % 10 else units.tolist()
    return FeatureTable.of(columns)


def incompressible(chance, count):
    """Numbers of any sign and size, in which every bit that is kept is random."""
    numbers = chance.choice([-1, 1], (FEATURES, count)) * 10 ** chance.uniform(-37, 37, (FEATURES, count))
    return FeatureTable.of({f"feature_name_{number}": column for number, column in enumerate(numbers)})


def cpu_time(work):
    """The least of three runs, in seconds."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def room_for_features(redis, config, rows):
    """What a feature adds to Redis for each episode: in sealed blocks, and in a long and a short tail."""
    name = config.monitors[0].name
    ways = (
        ("sealed blocks", len(rows) // ROWS_PER_BLOCK * ROWS_PER_BLOCK, ROWS_PER_BLOCK, "at most 4"),
        ("a tail of 2,000 episodes written 5 a step", 2_000, 5, "at most 4"),
        ("a tail of 16 episodes written one a step", 16, 1, ""),
    )
    for how, count, at_once, target in ways:
        plain = rows[:count]
        without = store(redis, config, name, plain, at_once)
        for draw, what in ((like_a_ward, "a ward's values"), (incompressible, "random bits")):
            with_features = replace(plain, features=draw(np.random.default_rng(0), count))
            each = (store(redis, config, name, with_features, at_once) - without) / FEATURES
            yield f"Redis for each feature of a result, {what}, {how}, bytes", each, target


def time_for_features(config, rows):
    """How long features take to unpack, and what they add to a review, which reads none."""
    with_features = replace(rows, features=like_a_ward(np.random.default_rng(0), len(rows)))
    plain, full = ([part.block for part in cut_into_blocks(table)] for table in (rows, with_features))

    def read(stored):
        return Results.concat(list(map(blocks.unpack, stored)))

    def review(table):
        return review_monitor(KeptResults(table), config.monitors[0], config.zone, config.min_cell)

    unpacking = cpu_time(lambda: read(full).features.cells)
    yield f"Unpacking {len(rows):,} results with {FEATURES} features, seconds", unpacking, ""
    ratio = cpu_time(lambda: review(read(full))) / cpu_time(lambda: review(read(plain)))
    yield f"Reading and reviewing results with {FEATURES} features, against none", ratio, ""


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
            if monitor is config.monitors[0]:
                figures += room_for_features(redis, config, many[:EPISODES])
                figures += time_for_features(config, many[:EPISODES])
    return figures
