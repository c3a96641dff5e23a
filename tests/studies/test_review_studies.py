"""The studies of the review run, judge the command's own figures, and can tell a biased figure."""

import json
from dataclasses import replace

import numpy as np
import pytest
import yaml

from calwatch.events.times import HOUR, format_time
from calwatch.studies.catalogue import find_study
from calwatch.studies.catalogue.review import accuracy, gaps
from calwatch.studies.reviews import CLOSED_BY, RESCORED, SCORED_ONCE
from calwatch.studies.study import run_study
from tests.command import run


@pytest.fixture(autouse=True, scope="module")
def rough_truth():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(accuracy, "DRAWS_FOR_THE_TRUTH", 3)
        yield
    accuracy.truth.cache_clear()


@pytest.mark.parametrize(
    ("name", "module", "rows_for_a_ward"), [("review-accuracy", accuracy, 6), ("review-gaps", gaps, 1)]
)
def test_a_study_writes_its_table_and_figure(name, module, rows_for_a_ward, tmp_path, monkeypatch):
    small = {ward: replace(cell, stays=800) for ward, cell in module.CELLS.items()}
    monkeypatch.setattr(module, "CELLS", small)
    report = run_study(find_study(name), name, runs=1, seed=0, out=tmp_path, advance=lambda _: None)
    assert len(report.rows) == rows_for_a_ward * len(small)
    assert report.figure.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("ward", [SCORED_ONCE, RESCORED])
def test_trust_grows_fourfold_over_the_year(ward):
    cell = ward.with_ward(routine=0)
    years = [cell.draw(np.random.default_rng(seed)) for seed in range(5)]

    def share_acted_on(year, among):
        """Return the share of first scores that alerted and were acted on before the next score."""
        is_alert = year.stays.risk[year.stays.scored == 0] >= accuracy.THRESHOLD
        return (year.stays.treated < 6)[among & is_alert].mean()

    first = np.mean([share_acted_on(year, year.admitted < 90 * 24 * HOUR) for year in years])
    last = np.mean([share_acted_on(year, year.in_last_quarter) for year in years])
    assert (first, last) == pytest.approx((cell.ward.trust / 4, cell.ward.trust), rel=0.2)


@pytest.mark.parametrize("ward", ["Fixed, trust grows", "Continuous, trust grows"])
def test_the_correction_removes_most_of_the_raw_error(ward):
    results = [accuracy.run_cell(np.random.default_rng([2, number]), ward) for number in range(8)]
    for measure in accuracy.MEASURES:
        runs = [result[ward, "year", measure] for result in results]
        raw_error = np.mean([judged.raw_error for judged in runs])
        assert raw_error < -0.025
        assert abs(np.mean([judged.error for judged in runs])) < -raw_error / 2
        assert sum(judged.holds_truth for judged in runs) >= 6


def test_treatment_on_something_unrecorded_is_not_corrected():
    ward = "Fixed, something unrecorded decides treatment"
    judged = accuracy.run_cell(np.random.default_rng(0), ward)[ward, "year", "ppv"]
    assert judged.error < -0.03
    assert not judged.holds_truth


@pytest.mark.parametrize("follow_up", ["Fixed", "Continuous"])
def test_a_study_judges_the_review_that_the_command_gives_for_its_files(follow_up, tmp_path):
    cell = replace(accuracy.CELLS[f"{follow_up}, the keener of two groups"], stays=1500, frailty="covariate")
    year = cell.with_ward(stays_each=2).draw(np.random.default_rng(0))
    stays = year.stays

    def row(stay, hours):
        return f"p{year.patient[stay]},{format_time(year.admitted[stay] + int(np.ceil(hours * HOUR)))}"

    def coded(code, hours):
        return [f"{row(stay, hours[stay])},{code}" for stay in np.flatnonzero(np.isfinite(hours))]

    sent = year.covariates.tolist()
    scores = [
        f"{row(stay, hours)},model,{risk},{sent[stay]['site']},{sent[stay]['frailty']}"
        for stay, hours, risk in zip(stays.scored_stay, stays.scored, stays.risk, strict=True)
    ]
    files = {
        "predictions": ["patient_id,time,model,risk,site,frailty", *scores],
        "treatments": ["patient_id,time,code", *coded("treatment", stays.treated)],
        "outcomes": [
            "patient_id,time,code",
            *coded("outcome", stays.onset),
            *coded("discharge", stays.discharged),
        ],
    }
    options = ["--config", tmp_path / "calwatch.yaml", "--as-of", format_time(CLOSED_BY)]
    for feed, lines in files.items():
        (tmp_path / f"{feed}.csv").write_text("\n".join(lines))
        options += [f"--{feed}", tmp_path / f"{feed}.csv"]
    monitors = [monitor.model_dump(mode="json") for monitor in cell.config().monitors]
    (tmp_path / "calwatch.yaml").write_text(yaml.safe_dump({"monitors": monitors}))

    (from_files,) = json.loads(run("review", *options, "--json").stdout)["monitors"]
    assert from_files["rows"][0]["ppv"]
    assert from_files == cell.review(year).model_dump(mode="json")
