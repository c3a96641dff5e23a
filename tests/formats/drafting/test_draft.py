import json
import re

import pytest
from click.testing import CliRunner

from calwatch.cli import main
from calwatch.config import load_config
from calwatch.events.inputs import FEEDS
from tests.command import run
from tests.formats.feeds import PATIENT, file_records
from tests.formats.rewriting import FILES

WHO = {"patient_id": PATIENT, "time": "2026-03-21"}
ROWS = {
    "predictions": [WHO | {"model": "sepsis", "risk": "0.25", "age": "70"}],
    "treatments": [
        WHO | {"code": "fluids"},
        WHO | {"code": "0017"},
        WHO | {"code": "0017", "patient_id": "2"},
    ],
    "outcomes": [WHO | {"code": "no", "occurred": "1"}],
}


@pytest.fixture
def init(save, tmp_path):
    def run(*options, **contents):
        written = {feed: FILES["European CSV"][0](feed, ROWS[feed]) for feed in FEEDS} | contents
        files = [f"--{feed}={save(content, feed)}" for feed, content in written.items()]
        result = CliRunner().invoke(main, ["init", *files, *options])
        assert PATIENT not in result.output
        return result

    return run


@pytest.mark.parametrize("kind", ["European CSV", "JSON Lines", "Parquet", "xlsx"])
def test_a_draft_from_calwatchs_own_fields_is_valid_and_keeps_names_as_text(kind, init, save):
    draft = init(**{feed: FILES[kind][0](feed, ROWS[feed]) for feed in FEEDS}).stdout
    [monitor] = load_config(save(draft, "c.yaml"), {}).monitors
    assert (monitor.model, monitor.treatment.codes, monitor.outcome.codes) == ("sepsis", ("0017",), ("no",))
    assert '"0017" (2), fluids (1)' in draft
    assert "fields" not in draft


def test_a_draft_takes_no_features_but_offers_them_if_there_are_any(init, save):
    draft = init().stdout
    assert load_config(save(draft, "c.yaml"), {}).monitors[0].features == ()
    accepted = draft.replace("# features:", "features:")
    assert load_config(save(accepted, "c.yaml"), {}).monitors[0].features == "all"
    only_a_note = f"patient_id,time,model,risk,note\n{PATIENT},2026-03-21,sepsis,0.25,well"
    assert "features" not in init(predictions=only_a_note).stdout


@pytest.mark.parametrize(
    "sample",
    [
        f"Daily scores\nMRN;Scored At;Score;Census 2024\n{PATIENT};2026-03-21;25;ICU",
        json.dumps({"patient": {"mrn": PATIENT}, "timestamp": "2026-03-21", "result": {"score": 25}}),
        FILES["FHIR"][0]("predictions", ROWS["predictions"]),
    ],
    ids=["CSV", "JSON", "FHIR"],
)
def test_a_draft_reads_its_sample_on_the_scale_that_the_values_show(sample, init, save, tmp_path):
    draft = init(predictions=sample).stdout
    assert re.search(r"risk_scale: \w+  # CHECK", draft)
    config = load_config(save(draft, "c.yaml"), {})
    [event] = file_records(tmp_path / "predictions", "predictions", config)
    assert (event["patient_id"], event["risk"], event["model"]) == (PATIENT, 0.25, config.monitors[0].model)


def test_a_draft_knows_hl7_and_seismometer_tables(init, save):
    samples = {"treatments": "HL7 v2", "outcomes": "seismometer"}
    draft = init(**{feed: FILES[kind][0](feed, ROWS[feed]) for feed, kind in samples.items()}).stdout
    inputs = load_config(save(draft, "c.yaml"), {}).inputs
    assert (inputs.treatments.format, inputs.outcomes.format) == ("hl7v2", "seismometer")
    assert "Seen: STATE, ICU" in draft


def test_a_draft_says_what_it_could_not_settle(init):
    draft = init(treatments=f"who,code,ward\n{PATIENT},x,4W", outcomes="id,date,code\n1,03/04/2026,x").stdout
    assert "whether it happened: ward" in draft
    assert "time: CHOOSE" in draft
    assert "date_order: dmy  # CHOOSE" in draft  # As the scores have it.


def test_a_feed_of_nothing_but_bad_rows_is_warned_of_and_still_has_its_code_listed(init, save):
    result = init(outcomes="patient_id,time,code\n4.123E11,2026-03-21,sepsis")
    assert "bad rows in all: 1" in result.stderr
    assert load_config(save(result.stdout, "c.yaml"), {}).monitors[0].outcome.codes == ("sepsis",)


def test_a_sample_without_a_header_is_refused(init):
    result = init(outcomes=f"{PATIENT},2026-03-21,death")
    assert (result.exit_code, "found no header" in result.stderr) == (2, True)


def test_an_existing_file_is_never_overwritten(init, tmp_path):
    output = tmp_path / "c.yaml"
    assert init("--output", str(output)).exit_code == 0
    assert load_config(output, {}).monitors
    output.write_text("mine")
    assert (init("--output", str(output)).exit_code, output.read_text()) == (2, "mine")


@pytest.mark.parametrize(
    ("scored_on", "treated_on", "follow_up", "because"),
    [
        ([1], 1, "fixed", "one score and one prompt decision"),
        ([1, 1, 28], 2, "fixed", "one score and one prompt decision"),
        ([1, 2], 1, "continuous", "100% of patients are scored again within a week"),
        ([1], 5, "continuous", "100% of first treatments come over a day after the score"),
    ],
)
def test_rescoring_or_treatment_spread_over_time_drafts_continuous_follow_up(
    scored_on, treated_on, follow_up, because, init, save
):
    patients = [f"{PATIENT}{number}" for number in range(20)]
    scores = [f"{who},2026-03-{day:02d},sepsis,0.2" for who in patients for day in scored_on]
    doses = [f"{who},2026-03-{day:02d},drug" for who in patients[:5] for day in (treated_on, 9)]
    draft = init(
        predictions="\n".join(["patient_id,time,model,risk", *scores]),
        treatments="\n".join(["patient_id,time,code", *doses]),
        outcomes="\n".join(["patient_id,time,code", *(f"{who},2026-03-20,Discharge" for who in patients)]),
    ).stdout
    [monitor] = load_config(save(draft, "c.yaml"), {}).monitors
    assert (monitor.follow_up, monitor.outcome.until) == (follow_up, ("Discharge",) * (follow_up != "fixed"))
    assert because in draft


def test_the_columns_of_one_wide_table_are_listed_once(init):
    wide = (
        ",".join(["id", "date", "risk", *(f"lab_{n}" for n in range(40))]) + "\n1,2026-03-21,0.1" + ",1" * 40
    )
    assert init(**dict.fromkeys(FEEDS, wide)).stdout.count("lab_39") == 1


def test_a_word_of_unknown_meaning_is_a_no_that_is_marked_for_a_person(init, save):
    rows = "".join(f"\n1,2026-03-21,x,{word}" for word in ("Given", "Not Given", "Rate Verify", ""))
    draft = init(treatments=f"id,date,drug,action{rows}").stdout
    source = load_config(save(draft, "c.yaml"), {}).inputs.treatments
    assert source.values["given"] == {"Given": True, "Not Given": False, "Rate Verify": False}
    assert source.missing == {"given": ("",)}
    assert '"Rate Verify": false  # CHOOSE' in draft


def test_files_of_different_shapes_get_a_block_each_and_treatments_are_optional(save):
    scores = save("patient_id,time,model,risk\n1,2026-03-01,m,0.1", "scores.csv")
    outcomes = (
        save("mrn,date,code\n1,2026-03-02,death", "a.csv"),
        save("pid,ts,event\n2,2026-03-02,death", "b.csv"),
    )
    files = [f"--predictions={scores}", *(f"--outcomes={each}" for each in outcomes)]
    config = save(run("init", *files).stdout, "c.yaml")
    account = json.loads(run("replay", "--config", config, *files, "--json").stdout)["account"]
    assert [feed["counted"] for feed in account["feeds"]] == [1, 2]
