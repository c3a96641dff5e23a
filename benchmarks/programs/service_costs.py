"""Runs one workload of the service a piece at a time, for `benchmarks/against.py`.

It does a piece for each line that it reads, and prints the microseconds of CPU that the workers and Redis
spent on each event. All that it imports comes from the checkout that is being measured.
"""

import gc
import sys
from itertools import count
from pathlib import Path

import calwatch
from benchmarks import backlog, rescoring, serve
from benchmarks.servers import NAMED_THREADS, sites
from benchmarks.workloads import beds, ward


def catching_up(follow_up):
    with sites() as make, make([beds.monitor(follow_up)]) as site:
        site.serve(program=NAMED_THREADS)
        end = backlog.pile_up(site, 0, backlog.WARM_UP * beds.BEDS)
        backlog.catch_up(site, end)
        while True:
            end = backlog.pile_up(site, end, backlog.SCORES)
            (_, worker, _, redis), _ = backlog.catch_up(site, end)
            yield 1e6 * (worker + redis) / backlog.SCORES


def live(follow_up):
    # As in a worker.
    gc.freeze()
    gc.set_threshold(100_000, 20, 100)
    with rescoring.stepper(follow_up, is_detailed=False) as worker:
        worker.round.assessor.advance_seconds = 0
        for start in range(0, rescoring.WARM_UP, rescoring.DAY // 2):
            rounds = range(start, start + rescoring.DAY // 2)
            rescoring.send(worker, rounds, beds.events(rounds))
        for start in count(rescoring.WARM_UP, rescoring.DAY):
            day = range(start, start + rescoring.DAY)
            seconds = sum(rescoring.send(worker, [at], beds.events([at])) for at in day)
            yield 1e6 * seconds / (rescoring.DAY * beds.BEDS)


def scored_once(monitors):
    models = [f"model-{number}" for number in range(int(monitors))]
    with sites() as make:
        while True:
            with make([ward.monitor(model) for model in models]) as site:
                result = serve.timed(site, models)
            yield result.worker_micros + result.redis_micros


if __name__ == "__main__":
    assert Path(calwatch.__file__).is_relative_to(Path.cwd()), f"{calwatch.__file__} is of another checkout"
    workload, argument = sys.argv[1].split("-")
    pieces = {"backlog": catching_up, "live": live, "once": scored_once}[workload](argument)
    for _ in sys.stdin:
        print(next(pieces), flush=True)
    pieces.close()
