import re
from dataclasses import replace

import numpy as np
import pytest

from calwatch.config import Config
from calwatch.events.assessment import Verdict
from calwatch.events.status import Status
from calwatch.events.times import DAY
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.monitoring.closing import closed_status
from calwatch.monitoring.verdicts.reporting import Surroundings, full_status
from calwatch.web.metrics import render_metrics
from calwatch.web.report import render_overview, render_page, render_report
from calwatch.wording.page import headline
from tests.monitoring import test_continuous
from tests.monitoring.wards import START, as_labels, config, ward
from tests.ward import followed
from tests.web.scenes import health, hospital, watched

CHANGING = ward(700, change=400, treated=0.2)


def test_no_secret_and_no_address_reaches_a_report_or_the_page():
    status, plain = hospital()
    settings = Config(
        monitors=plain.monitors,
        pseudonym_key="SECRET key",
        kafka={
            "brokers": ["SECRET:1"],
            "sasl": {"mechanism": "PLAIN", "username": "SECRET", "password": "SECRET"},
        },
        redis={"url": "redis://:SECRET@127.0.0.1/0"},
        http={"token": "SECRET"},
    )
    assert "SECRET" not in render_report(status, settings, health=health())
    assert "SECRET" not in render_overview(status, settings, health()) + render_page(
        status, settings, health()
    )


def test_a_report_says_when_the_service_behind_it_is_not_running():
    stopped = health().model_copy(update={"joining": False})
    assert "No worker is closing episodes" in render_report(*hospital(), health=stopped)
    assert "No worker is closing episodes" not in render_report(*hospital(), health=health())


@pytest.mark.parametrize(
    ("keys", "episodes", "phrase"),
    [
        ({}, CHANGING[:3], "until the baseline is complete"),
        ({}, CHANGING[:320], "No change found"),
        ({}, as_labels(CHANGING), "label 1"),
        ({}, replace(CHANGING, time=np.full(700, START)), "Estimated change"),
        ({}, replace(CHANGING, outcome=np.zeros(700, bool)), "Waiting."),
        ({"chart": {"method": "bayes"}}, CHANGING[:320], "<b>bayes</b>"),
        ({"chart": {"known": {"slope": 1}, "baseline": 0}}, CHANGING, "known: {slope: 1"),
        ({"chart": {"tolerance": 1.5, "direction": "under_prediction"}}, CHANGING, "Fewer outcomes"),
        ({"assumption": "constant_selection_bias"}, CHANGING, "stays the same over time"),
        ({"covariates": ["age"], "training_share": 0.25}, CHANGING, "25% of patients"),
    ],
)
def test_every_kind_of_monitor_gets_a_report(keys, episodes, phrase):
    monitor = config(**keys)
    assert phrase in render_report(Status(monitors=[watched(monitor, episodes)]), Config(monitors=[monitor]))


@pytest.mark.parametrize(
    ("states", "sentence"),
    [
        (["quiet", "quiet"], "No monitor has an alarm or a warning"),
        (["alarm"], "The monitor has an alarm"),
        (["failed", "quiet"], "1 of 2 monitors is not watching"),
        (["baseline", "alarm", "alarm"], "2 of 3 monitors have alarms, 1 is not charting yet"),
    ],
)
def test_the_headline_never_passes_off_a_monitor_that_cannot_alarm_as_quiet(states, sentence):
    verdicts = [Verdict(kind=kind, sentence="") for kind in states]
    assert (
        headline([hospital()[0].monitors[0].model_copy(update={"verdict": v}) for v in verdicts]) == sentence
    )


@pytest.mark.parametrize(
    ("days", "phrases"),
    [
        (20, ["20 of 60 days of the baseline", "Under-predicts sepsis"]),
        (240, ["times the predicted cases", "First scores", "period of 180 days", "ends at discharge"]),
    ],
)
def test_a_continuous_monitor_is_reported_in_days_and_time_at_risk(days, phrases):
    settings = followed(chart=test_continuous.CHART, **test_continuous.SITES)
    facts, rules, _ = test_continuous.ward_facts(settings, ratio=3)
    monitor = rules.monitor
    own_status = closed_status(facts, rules, days * DAY + rules.grace + 1)
    status = Status(monitors=[full_status(own_status, Surroundings(), rules, Config(monitors=[monitor]))])
    report = render_report(status, Config(monitors=[monitor]))
    words = " ".join(re.sub("<.*?>", "", report).split())
    assert [phrase for phrase in phrases if phrase not in words] == []
    assert "monitored episodes" not in report
    metrics = render_metrics(status, health(), Config(monitors=[monitor]))
    seconds = float(metrics.partition('calwatch_time_at_risk_seconds_total{monitor="sepsis"}')[2].split()[0])
    assert seconds / 86_400 == pytest.approx(status.monitors[0].days_at_risk) != 0


def test_the_overview_spells_out_a_feature_that_shifted_and_only_names_a_monitor_with_other_warnings():
    monitor = config(features=["lactate"])
    shift = FeaturesShifted(
        feature="lactate", what="blank", since_day=20_000, share_before=0.1, share_after=1
    )
    shifted = watched(monitor, CHANGING[:320], score_warnings=[shift])
    warned, its_settings = hospital()[0].monitors[2], hospital()[1].monitors[2]
    html = render_overview(
        Status(monitors=[shifted, warned]), Config(monitors=[monitor, its_settings]), health()
    )
    spelt_out, _, named = html.partition('class="alike"')
    assert "lactate has gone blank" in spelt_out and warned.name not in spelt_out
    assert warned.name in named and f">{shifted.name}<" not in named
