import json

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

from calwatch.cli import main

SMALL = "--baseline 100 --horizon 200 --batch 50 --runs 3 --odds 3"


def plan(arguments):
    return CliRunner().invoke(main, ["plan", *arguments.split()])


def planned(arguments):
    result = plan(f"{arguments} --json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Ten patients a day for 30 days, scored twice by one model, once by another, and labelled by a third."""
    monkeypatch.chdir(tmp_path)
    rows = ["patient_id,time,model,risk,label,unit"]
    for patient, risk in enumerate(np.random.default_rng(0).uniform(0.1, 0.5, 300)):
        time = np.datetime64("2025-01-01T00:00") + np.timedelta64(144 * patient, "m")
        unit = "icu" if patient % 3 else "ward"
        rows += [f"{patient},{time},ews,{risk},,{unit}", f"{patient},{time + 60},ews,0.99,,{unit}"]
        rows += [f"{patient},{time},other,0.2,,", f"{patient},{time},flag,,{patient % 2},"]
    (tmp_path / "p.csv").write_text("\n".join(rows))
    rules = {
        "treatment": {"codes": ["drug"], "window": "6h"},
        "outcome": {"codes": ["death"], "window": "2d", "if_missing": "exclude"},
        "grace": "1d",
    }
    chart = {"baseline": 120, "horizon": 240, "batch": 60, "known": {"intercept": 1, "covariates": [0]}}
    subgroups = [{"name": "icu", "where": {"unit": "icu"}}]
    monitors = [
        {
            "name": "a",
            "model": "EWS",
            "covariates": ["unit"],
            "subgroups": subgroups,
            "chart": chart,
            **rules,
        },
        {"name": "b", "model": "absent", "training_share": 0.25, **rules},
    ]
    (tmp_path / "c.yaml").write_text(yaml.safe_dump({"monitors": monitors}))
    followed = {
        "treatment": {"codes": ["drug"]},
        "outcome": {"codes": ["death"], "window": "2d"},
        "chart": {},
    }
    (tmp_path / "continuous.yaml").write_text(yaml.safe_dump({"monitors": [monitors[0] | followed]}))


def test_a_plan_in_words_gives_sizes_false_alarms_power_and_delay():
    text = plan(f"--prevalence 0.2 --per-day 2 {SMALL}").stdout
    assert "Suggested  chart: {baseline: 500, horizon: 740, batch: 10, alpha: 0.1}" in text
    assert "Simulated  chart: {baseline: 100, horizon: 200, batch: 50, alpha: 0.1}" in text
    assert f"false alarm in a year: {1 - 0.9**3 * (1 - 0.06525):.1%} by design" in text
    assert "odds x 3" in text


def test_a_hold_out_is_timed_if_it_is_configured_or_asked_for(tmp_path):
    arguments = f"--prevalence 0.1 --per-day 100 --treated 0.2 {SMALL}"
    assert planned(arguments)["hold_out"] is None
    assert (
        "A hold-out of 5%, among 100 new patients a day, 10.0%" in plan(f"{arguments} --hold-out 0.05").stdout
    )
    assert "not in the range" in plan(f"{arguments} --hold-out 1").stderr
    (monitor,) = yaml.safe_load((tmp_path / "continuous.yaml").read_text())["monitors"]
    (tmp_path / "trial.yaml").write_text(
        yaml.safe_dump({"monitors": [monitor | {"hold_out": {"share": 0.5}}]})
    )
    found = planned("--config trial.yaml --predictions p.csv --batch 14d --runs 1 --odds 4")["hold_out"]
    assert (found["share"], round(found["patients_per_day"])) == (0.5, 10)


def test_a_file_gives_volume_and_prevalence_without_its_repeats():
    result = planned(f"--predictions p.csv --model ews {SMALL}")
    assert result["monitored_per_day"] == pytest.approx(10, rel=0.01)
    assert result["prevalence"] == pytest.approx(0.3, abs=0.02)


def test_a_configured_monitor_is_simulated_with_its_own_chart_and_lag():
    result = planned("--config c.yaml --monitor a --predictions p.csv --runs 3 --odds 5")
    assert (result["chart"]["horizon"], result["lag_days"]) == (240, 3)
    assert result["prevalence"] > 0.45, "the known intercept raises it"
    (shift,) = result["shifts"]
    assert shift["delay_days"]["value"] == pytest.approx(shift["delay_episodes"]["value"] / 10 + 3, abs=0.1)


def test_treated_and_training_episodes_are_not_monitored():
    result = planned(f"--config c.yaml --monitor b --prevalence 0.3 --per-day 40 --treated 0.5 {SMALL}")
    assert result["monitored_per_day"] == 15
    assert result["prevalence"] < 0.26


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "either --predictions"),
        ("--prevalence 0.1", "--per-day"),
        ("--prevalence 8 --per-day 5", "--prevalence"),
        ("--prevalence 0.1 --per-day nan", "not a number"),
        ("--prevalence 0.1 --per-day 5 --horizon 20 --batch 50", "batch is larger than horizon"),
        ("--prevalence 0.1 --per-day 5 --window week", "--window: write a duration"),
        ("--predictions p.csv", "the file has ews, flag, other"),
        ("--predictions p.csv --model flag", "give --prevalence"),
        ("--predictions none.csv", "none.csv"),
        ("--predictions p.csv --config c.yaml", "c.yaml: a, b"),
        ("--predictions p.csv --config c.yaml --monitor b", "no prediction is by model absent"),
        ("--predictions p.csv --config c.yaml --model ews", "go without it"),
        ("--predictions p.csv --outcomes p.csv", "a history needs --config"),
        ("--predictions p.csv --outcomes p.csv --config c.yaml --treated 0.2", "leave out --treated"),
        ("--prevalence 0.1 --per-day 5 --alpha 0.1 --false-pages 0.1", "remove false_pages"),
    ],
)
def test_a_plan_that_cannot_be_made_says_why(arguments, cause):
    result = plan(arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


@pytest.mark.parametrize("by_id", [True, False])
def test_retracted_predictions_are_not_planned_for(tmp_path, by_id):
    standing = [f"{n},{np.datetime64('2025-01-01') + n // 10},ews,0.3,{n}," for n in range(300)]
    withdrawn = [
        f"x{n},{np.datetime64('2025-01-01') + n // 10},ews,0.9,{f'x{n}' * by_id}," for n in range(300)
    ]
    header = "patient_id,time,model,risk,event_id,retracted"
    (tmp_path / "kept.csv").write_text("\n".join([header, *standing]))
    (tmp_path / "all.csv").write_text(
        "\n".join([header, *standing, *withdrawn, *(f"{row}true" for row in withdrawn)])
    )
    result = planned(f"--predictions all.csv {SMALL}")
    assert result["prevalence"] == 0.3
    assert result == planned(f"--predictions kept.csv {SMALL}")


TIMED = "--config continuous.yaml --baseline 30d --horizon 60d --batch 3d --runs 6"


def test_a_continuous_monitor_is_planned_in_days_from_its_own_runs_of_scores():
    result = planned(f"{TIMED} --predictions p.csv --odds 3 --odds 1")
    assert result["chart"] == {"baseline": "30d", "horizon": "60d", "batch": "3d", "alpha": 0.1}
    assert (result["baseline_days"], result["period_days"], result["lag_days"]) == (30, 60, 1)
    assert result["monitored_per_day"] == pytest.approx(10, rel=0.02)
    tripled, unchanged = result["shifts"]
    assert tripled["power"]["value"] > unchanged["power"]["value"]


def test_a_continuous_plan_suggests_a_baseline_with_a_hundred_outcomes_and_finds_a_shift():
    result = planned(f"{TIMED} --prevalence 0.1 --per-day 20 --odds 4")
    assert int(result["suggested"]["baseline"].removesuffix("d")) == pytest.approx(52, abs=3)
    assert result["shifts"][0]["power"]["value"] == 1
    assert 1 < result["shifts"][0]["delay_days"]["value"] < 9
    assert (
        "write a duration" in plan("--config continuous.yaml --prevalence 0.1 --per-day 9 --batch 50").output
    )


QUICK = "--batch 14d --runs 3"


def test_the_calendar_chart_is_planned_as_pages_against_delay():
    arguments = f"--prevalence 0.2 --per-day 20 --false-pages 0.05 {QUICK}"
    result = planned(arguments)
    budgets = {budget["false_pages"]: budget for budget in result["calendar"]["budgets"]}
    assert list(budgets) == [0.01, 0.03, 0.05, 0.1]
    doubled, by_half = result["shifts"]
    assert [doubled, by_half] == budgets[0.05]["shifts"]
    assert (doubled["shift"], doubled["power"]["value"], by_half["shift"]) == ("odds x 2", 1, "odds x 1.5")
    days = [budget["shifts"][0]["delay_days"]["value"] for budget in budgets.values()]
    assert days == sorted(days, reverse=True) and days[-1] > result["lag_days"] == 7
    assert result["chart"] == {"baseline": "90d", "horizon": "365d", "batch": "14d", "alpha": 0.0488}
    assert result["baseline_days"] == pytest.approx(98, abs=1)
    text = plan(arguments).stdout
    assert "log odds wander by 0.1, and its odds swing by 20%" in text
    assert "allows 0.05 needless pages a year, or about one in 20 years" in text


@pytest.fixture
def past(tmp_path):
    """Two years of 20 patients a day, a quarter treated, whose odds are twice the model's and wander."""
    random = np.random.default_rng(0)
    times = np.datetime64("2023-01-01T00:00") + np.arange(14_600) * np.timedelta64(72, "m")
    risks = random.uniform(0.05, 0.15, len(times))
    odds = 2 * risks / (1 - risks) * np.exp(0.5 * np.sin(np.arange(len(times)) / 250))
    had_onset = random.random(len(times)) < odds / (1 + odds)
    rows = {
        "scores": ["patient_id,time,model,risk", *(f"{n},{t},m,{risks[n]}" for n, t in enumerate(times))],
        "doses": ["patient_id,time,code", *(f"{n},{times[n] + 10},drug" for n in range(0, len(times), 4))],
        "deaths": ["patient_id,time,code", *(f"{n},{times[n] + 600},death" for n in had_onset.nonzero()[0])],
    }
    for name, lines in rows.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(lines))
    rules = {"model": "m", "outcome": {"codes": ["death"], "window": "2d"}, "grace": "1d"}
    windowed = {"treatment": {"codes": ["drug"], "window": "6h"}, **rules}
    monitors = [
        {"name": "fixed", "chart": {"false_pages": 0.03}, **windowed},
        {"name": "continuous", "chart": {"false_pages": 0.1}, "treatment": {"codes": ["drug"]}, **rules},
        {"name": "period", "chart": {"alpha": 0.1}, **windowed},
    ]
    (tmp_path / "past.yaml").write_text(yaml.safe_dump({"monitors": monitors}))
    files = "--predictions scores.csv --treatments doses.csv --outcomes deaths.csv"
    return f"--config past.yaml {files}", had_onset[np.arange(len(times)) % 4 > 0].mean()


@pytest.mark.parametrize("monitor", ["fixed", "continuous"])
def test_a_history_gives_the_volume_the_outcomes_and_the_wander_that_are_simulated(past, monitor):
    files, prevalence = past
    result = planned(f"{files} --monitor {monitor} --batch 14d --runs 1 --odds 4 --hold-out 0.1")
    assert result["monitored_per_day"] == pytest.approx(15, rel=0.01)
    assert result["hold_out"]["prevalence"] == pytest.approx(prevalence, abs=0.005)
    assert result["prevalence"] == pytest.approx(prevalence, abs=0.005), "the scores alone say 0.1"
    assert result["history"]["wander"] >= 0.2
    assert (
        result["calendar"]["wander"] == result["calendar"]["suggested_wander"] == result["history"]["wander"]
    )
    assert result["needless_pages"]["per_year"] == 0.13
    assert result["needless_pages"]["unknown_volume"] == ["period"]


def test_a_short_history_says_so_and_gives_a_period_chart_its_yearly_rate(past):
    text = plan(f"{past[0]} --monitor period --as-of 2023-06-01 {SMALL}").stdout
    assert "too short to tell wander" in text
    # A period of 200 episodes at 15 a day, with an alpha of 0.1, makes 2.7 a year.
    assert "the 3 monitors together is 2.9 needless pages a year" in text
    assert "only where nothing moves, so expect more from period." in text
