"""Waiting for other processes. The limits are generous: they end a hung test and time nothing."""

import time

PATIENCE = 240


def eventually(check, what=None, *, timeout=PATIENCE, guard=None):
    """Call `check` until it returns something true, and return that. A failed assert counts as not yet.

    `guard` is called between attempts, and raises if there is no point in waiting.
    """
    deadline, pause = time.monotonic() + timeout, 0.05
    while True:
        began = time.monotonic()
        try:
            if last := check():
                return last
        except AssertionError as error:
            last = error
        if guard:
            guard()
        if time.monotonic() > deadline:
            what = what or f"the check at {check.__code__.co_filename}:{check.__code__.co_firstlineno}"
            raise AssertionError(f"waited {timeout} s for {what}; last result: {last!r}")
        # A dear check must not starve the processes that it is waiting for.
        time.sleep(max(pause, min(5 * (time.monotonic() - began), 1)))
        pause = min(pause * 1.3, 0.4)
