"""A model that scores every patient every 15 minutes, so that each event joins hundreds of held ones.

This drives the intake and the join on a real Redis, without Kafka.
"""

import tempfile
import time
from types import SimpleNamespace

from tests.servers import LocalRedis
from tests.stream.stepper import Stepper
from tests.ward import predicted

PATIENTS, HELD, TIMED = 500, 500, 20


def scores(rounds):
    return [predicted(round_ / 4, patient=str(patient)) for round_ in rounds for patient in range(PATIENTS)]


def run():
    with tempfile.TemporaryDirectory() as folder, LocalRedis(folder) as redis:
        worker = Stepper(SimpleNamespace(redis=redis.client(), group="rescoring"))
        worker.send(*scores(range(HELD)))
        worker.beat(HELD / 4)
        start = time.perf_counter()
        for round_ in range(HELD + 1, HELD + 1 + TIMED):
            worker.send(*scores([round_]))
            worker.beat(round_ / 4)
        each = (time.perf_counter() - start) / (TIMED * PATIENTS)
        size = worker.redis.memory_usage(worker.keys.patients, samples=0) / PATIENTS
    return [
        ("An event of a patient who has 500 held, microseconds", 1e6 * each, ""),
        ("Redis for such a patient, KB", size / 1000, ""),
    ]
