"""The formula, the table, the JSON and the lines to paste are one correction."""

import json
import math
import textwrap

import numpy as np
import pytest
import yaml
from scipy.special import expit, logit

from calwatch.config import load_config
from calwatch.config.trials.corrections import Correction
from calwatch.errors import InputError
from calwatch.events.coded import Coded
from calwatch.events.inputs import FEEDS
from calwatch.results import Results
from calwatch.review.proof.corrections import corrected_risks, is_of_its_versions
from tests.command import run
from tests.monitoring.clinics import visits, watching


def too_extreme(visit):
    risk = round(float(expit(2 * logit(visit.risk) + 2)), 5)
    return visit._replace(risk=risk, fields={"model_version": "2.10"})


def recalibrated(folder, *outputs, status=0):
    files = (f"--{feed}={folder / feed}.jsonl" for feed in FEEDS)
    options = (f"--output={folder / name}" for name in outputs)
    config = folder / "c.yaml"
    return run(
        "recalibrate", "sepsis", "--config", config, "--from=2024-03-01", *files, *options, status=status
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("forms")
    (folder / "c.yaml").write_text(yaml.safe_dump({"monitors": [watching()]}))
    events = visits(40, 40, spoil=too_extreme)
    for feed in FEEDS:
        lines = (f"{json.dumps(record)}\n" for its_feed, record in events if its_feed == feed)
        (folder / f"{feed}.jsonl").write_text("".join(lines))
    printed = recalibrated(folder, "fix.json", "fix.csv", "fix.txt").stdout
    assert (folder / "fix.txt").read_text() == printed
    return folder


def correction_in(folder, challengers):
    (folder / "tried.yaml").write_text(yaml.safe_dump({"monitors": [watching(challengers=challengers)]}))
    (challenger,) = load_config(folder / "tried.yaml", {}).monitors[0].challengers
    return challenger.correction


def from_file(folder, name="fix.json", **keys):
    return correction_in(folder, [{"name": "fix", "correction": {"file": name, **keys}}])


def test_the_pasted_lines_and_the_file_are_one_challenger(folder):
    text = (folder / "fix.txt").read_text()
    pasted = yaml.safe_load(textwrap.dedent(text[text.index("    challengers:") : text.index("To deploy")]))
    correction = from_file(folder)
    assert correction_in(folder, pasted["challengers"]) == correction
    assert correction.fitted_to == ("2.10",)
    assert correction.slope < 0.7


def test_the_formula_the_table_and_the_challenger_give_the_same_risks(folder):
    correction = from_file(folder)
    formula = json.loads((folder / "fix.json").read_text())["formula"]
    start, end, corrected = np.loadtxt(folder / "fix.csv", delimiter=",", skiprows=1).T

    def by_formula(risk):
        names = {"risk": risk, "exp": math.exp, "ln": math.log}
        exec(formula, names)
        return names["corrected"]

    def by_table(risks):
        return [corrected[(start <= risk) & (risk < end)].item() for risk in risks]

    round_risks = np.array([0, 0.00005, 0.000123, 0.001, 0.0456, 0.1, 0.29, 0.999, 1])
    by_challenger = corrected_risks(correction, round_risks)
    assert [by_formula(risk) for risk in round_risks] == pytest.approx(by_challenger, rel=1e-12)
    assert by_table(round_risks) == pytest.approx(by_challenger, rel=1e-6)
    any_risks = expit(np.random.default_rng(0).uniform(-11, 11, 500))
    assert by_table(any_risks) == pytest.approx(corrected_risks(correction, any_risks), rel=0.01)


@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("fix.csv", "the file exists"),
        ("fix.xlsx", "end the name in .csv"),
        ("no/fix.csv", "there is no folder"),
    ],
)
def test_one_file_that_cannot_be_written_keeps_all_from_being_written(folder, name, error):
    assert error in recalibrated(folder, "new.json", name, status=2).stderr
    assert not (folder / "new.json").exists()


def test_the_json_of_release_0_2_0_is_read_even_as_utf_16(folder):
    document = json.loads((folder / "fix.json").read_text())
    del document["fitted_to"], document["fitted_through"]
    (folder / "old.json").write_text(json.dumps(document), encoding="utf-16")
    assert from_file(folder, "old.json") == from_file(folder).model_copy(update={"fitted_to": ()})


def test_a_file_that_is_no_correction_is_refused_with_its_place_and_cause(folder):
    document = json.loads((folder / "fix.json").read_text())
    (folder / "flat.json").write_text(json.dumps(document | {"slope": {"value": 0}}))
    (folder / "list.json").write_text("[]")
    causes = {
        "gone.json": "cannot read the file",
        "fix.csv": "not a correction in JSON",
        "list.json": "not a correction in JSON",
        "flat.json": "slope: Input should be greater than 0",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=rf"tried.yaml:\d+: .*correction: {name}: {cause}"):
            from_file(folder, name)
    with pytest.raises(InputError, match="and not both"):
        from_file(folder, slope=2)


@pytest.mark.parametrize(
    ("fitted_to", "expected"), [([], [1, 1, 1]), ([None], [1, 0, 0]), ([2], [0, 1, 0]), (["V3"], [0, 0, 1])]
)
def test_a_correction_is_not_applied_to_a_version_that_may_already_include_it(fitted_to, expected):
    rows = Results.of([0, 1, 2], 0, 0.1, version=Coded.listed([None, "2.0", "v3"], np.arange(3)))
    assert is_of_its_versions(Correction(intercept=1, fitted_to=fitted_to), rows).tolist() == expected
