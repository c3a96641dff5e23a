"""`calwatch` with a join that stays in SciPy's compiled code. With `fail`, the worker then fails."""

import sys
import threading

import numpy as np
from scipy.fft import fft

from calwatch.cli import main
from calwatch.stream import worker

computing = threading.Event()


def compute(self):
    print("computing", flush=True)
    computing.set()
    while True:
        fft(np.ones(2000))


def send_alarms(self):
    if fails and computing.is_set():
        raise ZeroDivisionError


if __name__ == "__main__":
    fails = sys.argv.pop(1) == "fail"
    worker.LeaderRound.__call__ = compute
    worker.Outbox.send_alarms = send_alarms
    main()
