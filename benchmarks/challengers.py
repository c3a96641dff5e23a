"""What a challenger costs, against what a second monitor of the same model would.

Three setups get the same events, which have both models' scores: a monitor alone, with the challenger, and
beside a second monitor. They take turns, so that a change in the machine's speed hits all three. The service
is the intake and the join on a real Redis, without Kafka, and its CPU includes that of Redis.
"""

import gc
import json
import multiprocessing
import resource
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
from scipy.special import expit, logit

from benchmarks.commands import python
from benchmarks.rescoring import DAY, WARM_UP, cpu_seconds
from benchmarks.workloads import beds, hospital, ward
from tests.servers import LocalRedis
from tests.stream.stepper import Stepper

SHADOW = "model-1"
_ONCE = "a model that scores once"
_EVENTS_IN_FILES = 400_000
_DAYS_IN_FILES = 20
_EVENTS_A_DAY = 2_000
_DAYS_SERVED = 30
_RUNS = 2


def setups(monitor):
    """The monitors of each of the three. They have the default chart, with a short baseline."""
    live = monitor | {"chart": {"baseline": "10d"}}
    challenged = live | {"challengers": [{"name": "next", "model": SHADOW}]}
    return [live], [challenged], [live, live | {"name": SHADOW, "model": SHADOW}]


def with_shadow(scores, rng):
    """Follow each row of a table of scores by the shadow model's, whose risk is a little different."""
    risks = scores["risk"].to_numpy()
    others = expit(logit(risks) + rng.normal(0, 0.2, len(risks)))
    has_few_digits = np.array_equal(risks, risks.round(5))
    changed = {"model": pa.repeat(SHADOW, len(risks)), "risk": others.round(5) if has_few_digits else others}
    shadow = pa.table({name: changed.get(name, scores[name]) for name in scores.column_names})
    return pa.concat_tables([scores, shadow]).take(np.arange(2 * len(risks)).reshape(2, -1).T.ravel())


def _extra(work, unit, costs):
    alone, challenged, doubled = costs
    figures = f"{unit}: {alone:.2f} alone, and {challenged - alone:+.2f} against {doubled - alone:+.2f}"
    return (
        f"{work}: a challenger's extra against a second monitor's ({figures})",
        (challenged - alone) / (doubled - alone),
        "under 1",
    )


def _peak(work, gigabytes):
    """Either extra may be next to nothing, so the ratio is of the whole."""
    alone, challenged, doubled = (1_000 * each for each in gigabytes)
    figures = f"MB: {alone:.0f} alone, and {challenged:.0f} against {doubled:.0f}"
    return (
        f"{work}: peak memory with a challenger against with a second monitor ({figures})",
        (challenged / doubled),
        "about 1 or less",
    )


def _serve(monitors, pipe):
    """Take in each step's records, and answer with the CPU. At the end, answer with what memory is used."""
    with tempfile.TemporaryDirectory() as folder, LocalRedis(folder) as server:
        redis = server.client()
        worker = Stepper(SimpleNamespace(redis=redis, group="challengers"), *monitors)
        # As in a busy worker.
        worker.round.assessor.advance_seconds = 0
        gc.freeze()
        gc.set_threshold(100_000, 20, 100)
        for records in iter(pipe.recv, None):
            ranges = [worker.write(feed, own) for feed, own in records.items()]
            before = cpu_seconds(worker)
            worker.intake.store(ranges)
            worker.settle()
            pipe.send(cpu_seconds(worker) - before)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
        stored = sum(redis.memory_usage(key, samples=0) for key in redis.scan_iter())
        if monitors[0].get("challengers"):
            (scores,) = worker.reader.results(worker.config.monitors[0]).rows.challengers.values()
            assert np.isfinite(scores).all(), "an episode lacks its challenger's score"
        pipe.send((stored / 1e6, peak))


@contextmanager
def _service(monitors):
    # The child of a fork server does not begin with this process's peak memory.
    context = multiprocessing.get_context("forkserver")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(monitors, theirs))
    process.start()
    theirs.close()
    try:
        yield ours
    finally:
        ours.close()
        process.join()


def _ask(services, records):
    """Have some services take in the same records side by side, and return their answers."""
    for service in services:
        service.send(records)
    return [service.recv() for service in services]


def _as_records(events, until, rng):
    tables = {feed: pa.table(columns) for feed, columns in events.items()}
    tables["predictions"] = with_shadow(tables["predictions"], rng)
    return {
        feed: [json.dumps(record).encode() for record in (*table.to_pylist(), {"heartbeat": until})]
        for feed, table in tables.items()
    }


def _days_of_ward():
    """Yield the events of a step, the time that they reach, and whether the step is timed."""
    for day in range(_DAYS_SERVED):
        events = ward.events(_EVENTS_A_DAY, days=(day, day + 1), seed=day)
        yield events, ward.day(day + 1), True


def _rounds_of_beds():
    """The same for a model that rescores. The last day is timed, with a step for every round of scores."""
    steps = [range(start, start + DAY // 4) for start in range(0, WARM_UP, DAY // 4)]
    for rounds in (*steps, *([each] for each in range(WARM_UP, WARM_UP + DAY))):
        yield beds.events(rounds), beds.times([rounds[-1] + 1])[0], rounds[0] >= WARM_UP


def _served(words, monitor, steps):
    rng = np.random.default_rng(0)
    with ExitStack() as stack:
        services = [stack.enter_context(_service(monitors)) for monitors in setups(monitor)]
        seconds = np.zeros(len(services))
        for events, until, is_timed in steps:
            records = _as_records(events, until, rng)
            if is_timed:
                seconds += [_ask([service], records)[0] for service in services]
            else:
                _ask(services, records)
        stored, peaks = zip(*_ask(services, None), strict=True)
    yield _extra(f"The service's CPU, {words}", "seconds", seconds)
    yield _extra(f"Redis's memory, {words}", "MB", stored)
    yield _peak(f"A worker, {words}", peaks)


def _from_files(words, monitor, folder):
    """Each command is given the best of its runs."""
    files = [f"--{feed}={folder / feed}.csv" for feed in ward.FEEDS]
    for place, monitors in enumerate(setups(monitor)):
        (folder / f"{place}.yaml").write_text(json.dumps({"monitors": monitors}))
    for command in ("replay", "review"):
        arguments = ("-m", "calwatch", command, "--json", *files)
        runs = [
            [python(*arguments, f"--config={folder}/{place}.yaml")[0] for place in range(3)]
            for _ in range(_RUNS)
        ]
        _, cpu, gigabytes = np.min(runs, axis=0).T
        yield _extra(f"The CPU of `{command}`, {words}", "seconds", cpu)
        yield _peak(f"`{command}`, {words}", gigabytes)


def _write(folder, predictions, treatments, outcomes):
    tables = (with_shadow(predictions, np.random.default_rng(0)), treatments, outcomes)
    for feed, table in zip(ward.FEEDS, tables, strict=True):
        hospital.write_csv(folder / f"{feed}.csv", [table])


def run():
    rescored = {kind: f"a model that rescores, under `{kind}`" for kind in ("fixed", "continuous")}
    yield from _served(_ONCE, ward.monitor(), _days_of_ward())
    for kind, words in rescored.items():
        yield from _served(words, beds.monitor(kind), _rounds_of_beds())

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write(folder, *map(pa.table, ward.events(_EVENTS_IN_FILES).values()))
        yield from _from_files(_ONCE, ward.monitor(), folder)
        simulated = hospital.Hospital(_DAYS_IN_FILES)
        _write(folder, simulated.scores(0, simulated.rounds), *simulated.coded())
        for kind, words in rescored.items():
            yield from _from_files(words, hospital.monitor(kind), folder)
