"""A hospital's events are sent throughout. In the end the status and the alarms must be those of `replay`."""

import random
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import accumulate, count
from pathlib import Path

from calwatch.simulation import hospital
from tests.servers import ApacheKafka
from tests.soak.faults import Faults
from tests.soak.sites import FIRST_SHARE, KINDS

FAULTS_PER_TRIAL = 50
# The sender is not under test, and would give up or send out of order.
_AFTER_SENDING = {"restart_kafka", "stall_with_kafka_down", "remake_a_topic", "stall_with_a_topic_deleted"}
_SEND_FOR_THEMSELVES = {"silence_a_producer", "lose_a_broker", "elect_an_unclean_leader"}


def apply(trial, faults, names, chance):
    # A producer's silence must last weeks of event time.
    steps = list(accumulate(4 if name == "silence_a_producer" else 1 for name in names))
    with ThreadPoolExecutor(1) as sender:
        for step, name in zip(steps, names, strict=True):
            faults.share = FIRST_SHARE + (1 - FIRST_SHARE) * step / (steps[-1] + 3)
            sending = (
                sender.submit(lambda: None)
                if name in _SEND_FOR_THEMSELVES
                else sender.submit(trial.send, faults.share)
            )
            if name in _AFTER_SENDING:
                sending.result()
            time.sleep(chance.uniform(0, 1))
            print(time.strftime("%X"), name, file=sys.stderr, flush=True)
            # A restore or a rebuild would wipe out the harm that an earlier fault did.
            trial.check_so_far()
            getattr(faults, name)()
            sending.result()


def check(trial, faults):
    site = trial.site
    for worker in site.workers:
        site.eventually(worker.ready, f"{worker.name} to be at work")
    trial.end()
    trial.check(dead_letters=None)
    site.eventually(lambda: all(worker.get("/healthz").status == 200 for worker in site.workers))
    site.eventually(lambda: not site.workers[0].health()["unsent"])
    letters = trial.dead_letters()
    assert {(letter["partition"], letter["offset"]) for letter in letters} == faults.bad_records, letters[:5]

    # Not even an alarm that replay has too: a chart stops at its alarm, and no fault could page after it.
    assert not [alarm for alarm in site.alarms("calibration") if alarm["monitor"] == hospital.STEADY]
    assert not site.alarms("records_lost") + site.alarms("monitor_failed") + site.alarms("not_watched")
    return len(site.alarms("service_stalled"))


def one_trial(kind, folder, kafka, chance, size):
    with ExitStack() as stack:
        trial, brokers, weights = kind(stack, folder, kafka, chance)
        faults, names = (
            Faults(trial, chance, brokers),
            chance.choices(list(weights), list(weights.values()), k=size),
        )
        try:
            apply(trial, faults, names, chance)
            return Counter(names), check(trial, faults)
        except BaseException:
            print(trial.site.logs(), file=sys.stderr)
            raise


def main(faults=100, seed=0, *names):
    kinds = [kind for kind in KINDS if kind.__name__ in names or not names]
    chance, done, pages, numbers = random.Random(seed), Counter(), 0, count(seed)
    with tempfile.TemporaryDirectory() as name, ApacheKafka(Path(name) / "kafka") as kafka:
        while (left := faults - done.total()) > 0:
            kind = kinds[next(numbers) % len(kinds)]
            applied, paged = one_trial(
                kind, Path(name) / str(left), kafka, chance, min(left, FAULTS_PER_TRIAL)
            )
            done, pages = done + applied, pages + paged
            print(f"{done.total()} faults, and no difference from replay ({kind.__name__})", file=sys.stderr)
    print(f"{kafka.name}, seed {seed}: no difference from replay after {faults} faults: {dict(done)}")
    print(f"Pages for stalls: {pages}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
