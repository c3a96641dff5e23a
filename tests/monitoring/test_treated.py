from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from calwatch.episodes.fates import Fate
from calwatch.monitoring import RunningMonitor
from tests.monitoring.wards import assessed, config, ward


def waiting_watch(**keywords):
    return RunningMonitor(config(chart={"baseline": 100_000}), **keywords)


def test_a_band_is_blind_while_its_recent_patients_are_all_treated():
    episodes, watch = ward(9000, treated=0.2), waiting_watch()
    episodes.fate[3000:6000][episodes.risk[3000:6000] >= 0.4] = Fate.treated
    blind = []
    for start in (0, 3000, 6000):
        watch.update(episodes[start : start + 3000])
        status = assessed(watch, episodes[: start + 3000])
        blind.append([band.name for band in status.bands if band.blind])
        assert len(status.findings) == len(blind[-1])
    assert blind[0] == blind[2] == []
    assert "40-70%" in blind[1]
    assert "20-40%" not in blind[1]


def test_a_few_treated_patients_make_no_blind_spot_and_no_figure():
    episodes, watch = replace(ward(9, treated=1), risk=np.ones(9)), waiting_watch()
    watch.update(episodes)
    status = assessed(watch, episodes)
    (band,), (interval,) = status.bands, status.treated
    assert (band.name, band.blind, band.episodes, band.share_treated) == ("70-100%", False, None, None)
    assert interval.episodes == interval.share_treated == [None]


def test_intervals_widen_and_lose_no_episode():
    episodes, watch = ward(20_000, treated=0.3), waiting_watch(min_cell=1)
    episodes.fate[:100] = Fate.training
    watch.update(episodes)
    status = assessed(watch, episodes)
    cells = [cell for row in status.treated for cell in zip(row.episodes, row.share_treated, strict=True)]
    assert 12 <= len(status.treated) <= 24
    assert all(earlier.end == later.start for earlier, later in pairwise(status.treated))
    assert sum(count for count, _ in cells if count) == 19_900
    assert sum(count * share for count, share in cells if count) == pytest.approx(status.episodes["treated"])


@pytest.mark.parametrize("levels", [1, 3, 1000])
def test_a_curve_holds_every_episode_and_no_small_cell(levels):
    episodes, watch = ward(200), RunningMonitor(config(), min_cell=30)
    episodes = replace(episodes, risk=(np.floor(episodes.risk * levels) + 0.5) / levels)
    watch.update(episodes)
    before = assessed(watch, episodes).comparison.before
    assert sum(point.episodes for point in before.curve) == 200
    assert sum(point.episodes * point.rate for point in before.curve) == pytest.approx(
        before.observed, abs=0.01
    )
    assert min(point.episodes for point in before.curve) >= 30
    assert all(lower.risk < higher.risk for lower, higher in pairwise(before.curve))
