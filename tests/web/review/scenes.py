"""Results for the monitors of the page's hospital, with HTML and formulas wherever a user can write."""

import csv
import io
import re
from base64 import b64decode
from dataclasses import replace
from functools import cache

import numpy as np

from calwatch.config import Config
from calwatch.events.coded import Coded
from calwatch.events.status import Status
from calwatch.monitoring.reviews import ReviewScope, review_of_service
from calwatch.results import KeptResults, Results
from calwatch.web.review.document import render_review
from tests.review import tables
from tests.web.scenes import MONITOR, VERSION, health, hospital

FORMULA = '=HYPERLINK("x","y")'
MARKUP = "<img src=x onerror=document.title='run'>"
TINY = "Hospice"
BY = "ward <b>"


def settings(**changes):
    """The hospital's configuration, in which the monitor with alarms has groups."""
    falls, alarmed, empty = hospital()[1].monitors
    return Config(
        monitors=(falls, alarmed.model_copy(update={"groups": (BY,), "threshold": tables.THRESHOLD}), empty),
        **changes,
    )


@cache
def rows():
    """Two years of patients under two versions. The model misses cases in one group, and another is tiny."""
    rng = np.random.default_rng(0)
    count = 24_000
    risk = tables.risks(rng, count)
    ward = rng.choice(np.array(["Medical", FORMULA, MARKUP, None], object), count, p=[0.5, 0.25, 0.2, 0.05])
    ward[[5, 6000, 20_000]] = TINY
    outcome = rng.random(count) < np.where(ward == MARKUP, 0.15, risk)
    plain = tables.windows(risk, outcome, rng.random(count) < risk / 2, days=731)
    version = Coded.of(np.where(np.arange(count) < 9000, "4.1", VERSION).tolist())
    unit = rng.choice(["icu", "ward"], count)
    return replace(tables.with_columns(plain, **{BY: ward, "unit": unit}), version=version)


def results(monitor):
    """What the service has of one monitor. The third has no patients."""
    by_name = {"falls": replace(rows(), threshold=np.full(len(rows()), np.nan)), MONITOR: rows()}
    return KeptResults(by_name.get(monitor.name, Results.none()))


def reviewed(read=results, config=None, **scope):
    return review_of_service(config or settings(), read, health(), ReviewScope(**scope))


def document(read=results, config=None, status=None, pipeline=None, **scope):
    config = config or settings()
    names = {monitor.name for monitor in config.monitors}
    monitors = [monitor for monitor in (status or hospital()[0]).monitors if monitor.name in names]
    review = reviewed(read, config, **scope)
    return render_review(review, Status(monitors=monitors), config, health=pipeline or health())


def downloads(html):
    """The rows of each CSV in a document, by the file's name."""
    links = re.findall(r'href="data:text/csv[^,]*,([^"]*)"\s+download="([^"]*)"', html)
    return {name: read_csv(b64decode(data)) for data, name in links}


def read_csv(data):
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"))))
