import json
import re
from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest
import yaml
from scipy.special import expit, logit

from calwatch.events.inputs import FEEDS
from calwatch.events.times import to_micros
from calwatch.monitoring.recalibration.fitting import recalibrate
from calwatch.monitoring.replay import replay_each
from calwatch.simulation import hospital
from calwatch.simulation.stays import RescoredWard
from tests.command import run
from tests.monitoring.clinics import CHART, after, from_day, times, visits, watching
from tests.monitoring.levels.test_levels import followed_status
from tests.ward import at, configured, recording_of

LONG = CHART | {"horizon": 9000, "batch": 600}
DECAYS = from_day(60, times(2))


@pytest.fixture
def command(tmp_path):
    def recalibrated(events, *options, status=0, **settings):
        (tmp_path / "c.yaml").write_text(yaml.safe_dump({"monitors": [watching(**settings)]}))
        for feed in FEEDS:
            (tmp_path / f"{feed}.jsonl").write_text(
                "".join(f"{json.dumps(r)}\n" for own, r in events if own == feed)
            )
        files = (f"--{feed}={tmp_path / feed}.jsonl" for feed in FEEDS)
        return run("recalibrate", "sepsis", "--config", tmp_path / "c.yaml", *files, *options, status=status)

    return recalibrated


def test_it_gives_the_correction_since_the_alarm_with_its_window_and_its_gain(command):
    events = visits(
        200, 50, spoil=from_day(60, lambda v: v._replace(truth=float(expit(logit(v.risk) + 0.8))))
    )
    found = json.loads(command(events, "--json", chart=LONG).stdout)
    assert found["intercept"]["low"] < 0.8 < found["intercept"]["high"]
    assert found["slope"] == {"value": 1, "low": 1, "high": 1}
    (alarm,) = after(200, events, watching(chart=LONG))["alarms"]
    assert alarm["time"] < found["fitted_on"]["start"] < "2024-06"
    assert found["cautions"] == []
    assert found["held_out"]["low"] > 1 > found["held_out_corrected"]["low"]
    assert found["brier_gain"]["low"] > 0
    assert (
        f"corrected log odds = {found['intercept']['value']:.4f} + 1.0000"
        in command(events, chart=LONG).stdout
    )


def test_soon_after_an_alarm_it_waits_and_names_the_time_from_which_a_rough_fit_can_be_had(command):
    events = visits(82, 50, spoil=DECAYS)
    said = command(events, chart=LONG, status=2).stderr
    assert re.search(r"cannot be recalibrated yet: .* Ask again in about \d+ months", said)
    found = json.loads(command(events, "--json", *said.split()[-2:], chart=LONG).stdout)
    (alarm,) = after(82, events, watching(chart=LONG))["alarms"]
    assert alarm["change_time"] <= found["fitted_on"]["start"] < alarm["time"]
    assert "overcorrects" in found["cautions"][0]
    assert "too few outcomes, or too short a time" in found["cautions"][1]


def test_risks_that_are_too_extreme_get_a_slope(command):
    events = visits(200, 40, spoil=lambda v: v._replace(risk=round(float(expit(2 * logit(v.risk) + 2)), 5)))
    found = json.loads(command(events, "--json", "--from=2024-03-01").stdout)
    assert found["slope"]["low"] < 0.5 < found["slope"]["high"] < 0.7


def with_a_shadow(days, until):
    """Version v2 scores every patient beside v1, and lower, until a day."""
    events = visits(days, 30, spoil=lambda visit: times(2)(visit)._replace(fields={"model_version": "v1"}))
    scores = [record for feed, record in events if feed == "predictions" and record["time"] < at(24 * until)]
    shadow = [("predictions", score | {"risk": score["risk"] / 2, "model_version": "v2"}) for score in scores]
    return events + shadow


def test_nothing_is_fitted_to_days_on_which_two_versions_scored_the_same_patients(command):
    assert "the warning versions_mixed" in command(with_a_shadow(10, until=10), status=2).stderr
    events = with_a_shadow(40, until=10)
    assert "until 2024-03-11T00:00:00Z" in command(events, "--from=2024-03-01", status=2).stderr
    assert "--from 2024-03-11T" in command(events, status=2).stderr


def renewed(visit):
    return DECAYS(visit)._replace(fields={"model_version": "v1" if visit.day < 150 else "v2"})


@pytest.mark.parametrize(
    ("days", "spoil", "settings", "reason"),
    [
        (15, times(2), {}, "too few to bring it within a tenth"),
        (200, DECAYS, {"assumption": "constant_selection_bias"}, "not expected to match"),
        (200, lambda v: v._replace(risk=float(v.risk > 0.2)), {}, "labels are not risks"),
        (200, renewed, {}, "Version v2 began on 29 July 2024. Give a later time with --from"),
        (200, lambda v: v._replace(truth=0.25), {}, "it needs retraining"),
        (200, lambda v: times(2)(v)._replace(is_treated=v.risk >= 0.1), {}, "in blind spots"),
        (200, DECAYS, {"treatment": {"codes": ["sepsis-drug"], "window": "24h"}}, "treatment_timing"),
    ],
)
def test_it_declines_with_the_reason(command, days, spoil, settings, reason):
    assert reason in command(visits(days, spoil=spoil), status=2, **settings).stderr


def test_the_demos_decayed_model_is_within_a_tenth_on_later_patients_once_corrected():
    config = configured(hospital.monitors()[0])
    events = list(hospital.events(pathways=hospital.PATHWAYS))
    facts, profiles = recording_of(config, events)
    (demo,) = replay_each(config, [facts], profiles, to_micros(hospital.END, UTC))
    alarmed = to_micros(demo.status.raised_alarm.time, UTC)
    found = recalibrate(demo.running, demo.results, demo.score_history, alarmed, config)

    # The same ward after its decay, with enough patients that their own luck hardly counts.
    rng, count = np.random.default_rng(1), 40_000
    by_age = 0.025 * (rng.normal(66, 15, count).clip(18, 99) - 66)
    ward = RescoredWard(-6.75 + by_age + np.log(2.5), noise=0.6, trust=0.15, going_home=0.02, every=8)

    def scored(stays, intercept, slope):
        return replace(stays, risk=expit(intercept + slope * (logit(stays.risk) + by_age[stays.scored_stay])))

    correction, stays = (found.intercept.value, found.slope.value), ward.admit(rng, count)
    assert followed_status(scored(stays, 0, 1)).levels[0].whole.ratio > 1.7
    assert followed_status(scored(stays, *correction)).levels[0].whole.ratio == pytest.approx(1, abs=0.1)
    untreated = scored(replace(ward, trust=0).admit(rng, count), *correction)
    predicted = untreated.risk[untreated.scored == 0].sum()
    assert predicted == pytest.approx(np.isfinite(untreated.onset).sum(), rel=0.1)
