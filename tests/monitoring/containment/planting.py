"""Three monitors with their events, and a way to plant an error in the work on one of them."""

import re
import sys
from contextlib import contextmanager
from itertools import count

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st

import calwatch
from calwatch.feeds import code_checks, mismatches
from calwatch.monitoring import RunningMonitor, status
from calwatch.monitoring.scores import judging
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.monitoring.verdicts import verdict
from calwatch.wording import verdicts
from tests.monitoring.clinics import from_day, times, visits, watching

DAYS = 60
SECRET = "patient 00017"
CHART = {"baseline": 150, "horizon": 600, "batch": 50, "sequences": 300}
MONITORS = [
    watching("decayed", chart=CHART),
    watching("stopped", chart=CHART),
    watching(
        "followed",
        treatment={"codes": ["followed-drug"], "window": None},
        chart={"baseline": "20d", "horizon": "60d", "batch": "5d", "sequences": 300},
    ),
]
NAMES = [monitor["name"] for monitor in MONITORS]
EVENTS = sorted(
    [
        *visits(DAYS, 10, model="decayed", spoil=from_day(25, times(4))),
        *visits(DAYS, 10, model="stopped", seed=1, spoil=from_day(40, lambda visit: None)),
        *visits(DAYS, 6, model="followed", seed=2),
    ],
    key=lambda event: event[1]["time"],
)

# Where an error is planted, as the owner of a function and its name.
ANYWHERE = {
    "charting: the episodes": (RunningMonitor, "update"),
    "reviewing: counting scores": (ScoreHistory, "add"),
    "reviewing: judging scores": (judging, "judge_scores"),
    "reviewing: levels": (status, "own_status"),
    "reviewing: patients' ids": (mismatches, "judge_matches"),
    "reviewing: codes": (code_checks, "code_warnings"),
    "wording: the conclusion": (verdict, "conclude"),
    "wording: the verdict": (verdicts, "verdict_in_words"),
}

errors = st.sampled_from([ValueError, KeyError, ZeroDivisionError, AssertionError, RecursionError, TypeError])
quick = settings(
    max_examples=3,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.differing_executors],
)


def name_in(thing):
    """The name of the monitor that an argument belongs to, if it shows."""
    for attribute in ("state", "config", "monitor"):
        inner = getattr(thing, attribute, None)
        if not isinstance(inner, str | None) and not callable(inner):
            return name_in(inner)
    return getattr(thing, "name", None)


@contextmanager
def planted(place, victim, error=ValueError, spared=0):
    """Make a function raise for one monitor after some calls, under every name that it was imported by."""
    owner, name = place
    original, calls, raised = getattr(owner, name), count(), []

    def failing(*args, **kwargs):
        if any(name_in(argument) == victim for argument in args) and next(calls) >= spared:
            raised.append(error)
            raise error(SECRET)
        return original(*args, **kwargs)

    modules = [module for key, module in sys.modules.items() if key.startswith(calwatch.__name__)]
    with pytest.MonkeyPatch.context() as patch:
        for holder in (owner, *(module for module in modules if vars(module).get(name) is original)):
            patch.setattr(holder, name, failing)
        yield raised


def others(items, victim, key="name"):
    return [item for item in items if item[key] != victim]


def sections(html):
    """Each monitor's section of a report, by its name."""
    found = re.findall(r'<section id="m\d+".*?</section>', html, re.DOTALL)
    return {re.search("<h2.*?>(.*?)</h2>", section)[1]: section for section in found}
