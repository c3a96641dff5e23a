from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from calwatch.episodes.fates import Fate
from calwatch.monitoring import RunningMonitor
from tests.monitoring.wards import assessed, config, results_of, ward
from tests.review.proof.hold_out.trials import arms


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


def held_out(share, configured):
    """The status of a ward in which all the high scores that are shown get treated."""
    episodes = ward(9000, treated=0.2)
    is_hidden = np.random.default_rng(1).random(9000) < share
    episodes.fate[(episodes.risk >= 0.2) & ~is_hidden] = Fate.treated
    watch = RunningMonitor(config(chart={"baseline": 100_000}, hold_out={"share": configured}))
    watch.update(episodes)
    kept = results_of(episodes)
    return watch.status(watch.assess(replace(kept, rows=replace(kept.rows, arm=arms(is_hidden)))))


def test_a_band_whose_hidden_arm_goes_untreated_is_not_blind():
    status = held_out(0.03, 0.03)
    (band,) = (band for band in status.bands if band.name == "20-40%")
    assert band.share_treated >= 0.95
    assert not band.blind


def test_the_status_warns_of_a_hold_out_that_is_not_as_configured():
    assert held_out(0.3, 0.3).findings == []
    (warning,) = held_out(0.3, 0.1).findings
    assert (warning.kind, [flaw.kind for flaw in warning.flaws]) == ("hold_out_unsound", ["wrong_share"])
