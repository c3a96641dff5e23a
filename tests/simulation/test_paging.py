"""The default chart keeps its promises in the rough hospital, from events in to pages out.

These are small samples, with room for chance. They catch a budget that is broken or a page that has become
slow, and `calwatch study` measures both.
"""

import math

import numpy as np
import pytest

from calwatch.simulation.ordinary import ROUGH, YEAR, step
from calwatch.studies.ordinary.sites import BASELINE, Site


@pytest.mark.parametrize(("follow_up", "years"), [("fixed", 3), ("continuous", 1)])
def test_a_busy_model_pages_for_a_doubling_within_days_and_hardly_ever_otherwise(follow_up, years):
    end = BASELINE + years * YEAR
    hospital = Site(300, follow_up).watched(np.random.default_rng(0), ROUGH, end + YEAR)
    pages = []
    delays = []
    for day in np.linspace(BASELINE + 30.5, end, 7).tolist():
        pages += hospital.pages_until(math.floor(day) - 1)
        delays.append(hospital.delay(step(day, odds=2), day))
    # The chart of 0.2.0 pages several times a year here.
    assert len(pages) <= 1
    assert np.median(delays) <= 5
