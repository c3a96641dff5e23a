import json
import pickle
from datetime import date, timedelta

import pytest

import calwatch
from calwatch.monitoring import reviews
from calwatch.wording import review as words
from tests.command import run
from tests.review import years
from tests.ward import monitor

pytestmark = pytest.mark.filterwarnings("ignore:(fixed|continuous)")

NO_EVENTS = "patient_id,time,code\n"


def review(*options, status=0):
    return json.loads(run("review", "--json", *options, status=status).stdout)


def periods(monitor_review):
    rows = (row for row in monitor_review["rows"] if row["version"] is None and row["by"] is None)
    return {row["period"]: sum(row["episodes"].values()) for row in rows}


def test_the_json_is_the_same_with_a_report_and_in_python(hospital, tmp_path):
    scope = ("--every", "year", "--from", "2023-06-01", "--to", "2025-02-28")
    alone = review(*hospital.options, *scope)
    assert list(periods(alone["monitors"][0])) == [None, "2023", "2024", "2025"]
    assert review(*hospital.options, *scope, "--report", tmp_path / "review.html") == alone
    assert "predictions.csv" in (tmp_path / "review.html").read_text()
    chosen = {"every": "year", "first_day": "2023-06-01", "last_day": date(2025, 2, 28)}
    assert calwatch.replay(hospital.config, **hospital.files, as_of=years.END, **chosen).review == alone


def test_python_works_the_review_out_once_and_only_if_it_is_read(hospital, monkeypatch):
    asked = []
    review_monitor = reviews.review_monitor
    monkeypatch.setattr(reviews, "review_monitor", lambda *given: asked.append(1) or review_monitor(*given))
    result = pickle.loads(pickle.dumps(calwatch.replay(hospital.config, **hospital.files)))
    assert asked == []
    assert result.review is result.review
    assert (result.review["every"], len(asked)) == ("quarter", 2)


def test_python_refuses_a_bad_period_or_day_at_once(hospital):
    with pytest.raises(ValueError, match="every: choose month, quarter or year"):
        calwatch.replay(hospital.config, **hospital.files, every="week")
    with pytest.raises(ValueError, match="last_day: write a day of the calendar"):
        calwatch.replay(hospital.config, **hospital.files, last_day=years.END)


def test_json_alone_makes_no_status(hospital, monkeypatch):
    monkeypatch.delattr("calwatch.monitoring.replay.full_status")
    monkeypatch.delattr("calwatch.monitoring.replay.ScoreHistory")
    (only,) = review(*hospital.options, "--monitor", "continuous")["monitors"]
    assert (only["name"], only["error"], len(periods(only))) == ("continuous", None, 13)


def test_both_days_are_included_and_are_days_of_the_configured_zone(write):
    times = ["2024-02-29T23:59", "2024-03-01T00:00", "2024-03-31T23:59:59", "2024-04-01T00:00"]
    scores = "patient_id,time,model,risk\n" + "".join(f"{time},{time},sepsis,0.1\n" for time in times)
    settings = {"timezone": "Asia/Tokyo", "monitors": [monitor()]}
    options = write(settings, predictions=scores, treatments=NO_EVENTS, outcomes=NO_EVENTS)
    found = review(
        *options, "--as-of", "2024-06-01", "--every", "month", "--from=2024-03-01", "--to=2024-03-31"
    )
    assert periods(found["monitors"][0]) == {None: 2, "2024-03": 2}


@pytest.mark.parametrize(
    ("options", "error"),
    [
        (["--from", "03/01/2024"], "--from: write a day of the calendar as YYYY-MM-DD"),
        (["--from", "2024-Q1"], "--from: write a day"),
        (["--to", "2024-02-30"], "--to: write a day"),
        (["--to", "2024-02-03T10:00"], "with no time"),
        (["--to", ""], "--to: write a day"),
        (["--from", "0001-01-01"], "--from: the year is not between"),
        (
            ["--from", "2024-03-02", "--to", "2024-03-01"],
            "--from is 2024-03-02, which is after --to, 2024-03-01",
        ),
        (["--every", "week"], "'week' is not one of 'month', 'quarter', 'year'"),
        (["--monitor", "falls"], "there are: fixed, continuous"),
    ],
)
def test_a_bad_option_gets_a_clear_error(hospital, options, error):
    assert error in run("review", *hospital.options, *options, status=2).stderr


def test_the_report_never_replaces_an_input(hospital):
    for path in (hospital.config, hospital.files["outcomes"]):
        before = path.read_bytes()
        assert "one of the inputs" in run("review", *hospital.options, "--report", path, status=2).stderr
        assert path.read_bytes() == before


def test_the_terminal_gets_a_few_sentences_and_a_row_for_each_period(hospital):
    options = (*hospital.options, "--monitor", "continuous", "--every", "year")
    whole = review(*options)["monitors"][0]["rows"][0]["level_counts"]
    lines = run("review", *options).stdout.splitlines()
    assert lines[0].startswith("continuous: Version 2.0, the newest, ")
    table = [line.split() for line in lines if line.startswith(("20", "All"))]
    assert [row[0] for row in table] == ["2023", "2024", "2025", "All"]
    assert table[-1][2:4] == [str(whole["observed"]), f"{whole['predicted']:.0f}"]
    assert len(lines) < 25


def test_the_terminal_says_which_periods_are_cut_short_and_that_its_table_pools_versions(hospital):
    options = (*hospital.options, "--monitor", "fixed", "--every", "year", "--to", "2025-02-28")
    lines = run("review", *options).stdout.splitlines()
    assert [line.split()[0] for line in lines if line.startswith("20")] == ["2023", "2024", "2025*"]
    assert {words.STAR_FOR_A_PART, words.EVERY_VERSION} <= set(lines)


def test_an_empty_file_of_outcomes_is_not_laid_on_the_model(write):
    scores = "patient_id,time,model,risk\n" + "".join(
        f"{number},2024-03-01,sepsis,0.3\n" for number in range(100)
    )
    options = write({"monitors": [monitor()]}, predictions=scores, treatments=NO_EVENTS, outcomes=NO_EVENTS)
    first_line = run("review", *options, "--as-of", "2024-06-01").stdout.splitlines()[0]
    assert "0 cases against 30 predicted among the untreated. Check that outcomes are arriving" in first_line


def test_a_treatment_code_that_never_came_is_pointed_out_beside_the_json(hospital, write):
    settings = years.settings()
    settings["monitors"][0]["treatment"]["codes"] = ["antibiotic"]
    result = run("review", "--json", *hospital.options, *write(settings))
    assert [
        line
        for line in result.stderr.splitlines()
        if line.startswith("warning: fixed:") and "antibiotic" in line
    ]


@pytest.mark.fails_a_monitor
@pytest.mark.usefixtures("fail_the_join")
@pytest.mark.parametrize("with_report", [False, True])
def test_a_monitor_that_fails_has_an_error_and_spoils_no_other(hospital, tmp_path, with_report):
    more = ["--report", tmp_path / "review.html"] * with_report
    result = run("review", "--json", *hospital.options, *more, status=1)
    failed, sound = json.loads(result.stdout)["monitors"]
    assert (failed["rows"], "KeyError" in failed["error"]) == ([], True)
    assert (sound["error"], len(periods(sound))) == (None, 13)
    assert "monitor 'fixed' failed" in result.stderr and "patient 17" not in result.output


@pytest.mark.filterwarnings("ignore:sepsis")
def test_a_shadow_model_in_the_files_is_compared_in_the_terminal_the_json_and_python(write):
    scores = ["patient_id,time,model,risk"]
    outcomes = ["patient_id,time,code"]
    for number in range(600):
        day = date(2024, 1, 1) + timedelta(number // 10)
        is_ill = number % 5 == 0
        scores += [f"p{number},{day}T08:00,sepsis,0.2", f"p{number},{day}T08:05,shadow,{0.1 + 0.5 * is_ill}"]
        outcomes += [f"p{number},{day}T20:00,sepsis"] * is_ill
    settings = {"monitors": [monitor(challengers=[{"name": "next\x1b[2J", "model": "shadow"}])]}
    options = write(
        settings, predictions="\n".join(scores), treatments=NO_EVENTS, outcomes="\n".join(outcomes)
    )
    found = review(*options, "--as-of", "2024-06-01")
    (row,) = found["monitors"][0]["rows"][0]["challengers"]
    assert (row["verdict"], row["episodes"], row["challenger"]["auc"]["value"]) == ("better", 600, 1)
    printed = run("review", *options, "--as-of", "2024-06-01").stdout
    assert "The challenger “next [2J” predicted sepsis better than the live model." in printed
    config, *files = options[1::2]
    feeds = dict(zip(("predictions", "treatments", "outcomes"), files, strict=True))
    assert calwatch.replay(config, **feeds, as_of="2024-06-01").review == found
