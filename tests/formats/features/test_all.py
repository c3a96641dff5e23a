"""`features: all` takes a model's inputs, and nothing that may tell who a patient is."""

import json

import numpy as np
import pytest

from calwatch.episodes.selection import Selection
from calwatch.events.features.screening import Unfit, unfit_name
from calwatch.extracts.recording import read_recording
from calwatch.formats import blocks
from tests.formats.features import ways
from tests.formats.features.ways import WAYS, as_csv, features, scores, watching
from tests.formats.feeds import read_file

INPUTS = """
    lactate lipid lipids unit_name UnitName drug_name medication_name admitUnitName department_id ward_id
    site_id covid opioid steroid fluid thyroid valid uric_acid age sex race heart_rate SpO2 FiO2 pH INR PT PTT
    prothrombin_time capillary_refill_time time_since_admission hours_since_admit los_days n_notes note_count
    has_phone hospital_day is_weekend hour_of_day birth_weight gestational_age first_careunit last_lactate
    patient_class patient_age admission_type admission_source visit_count prior_admissions insurance GCS
    first_name_missing_flag candidate_for_surgery sedate update_count capacity ethnicity toxicity_grade
    shock_index charlson_index cardiac_index fall_risk braden_score lab_50912 loinc_2160-0 chart_220045 Na K
    Temp(°C) Größe 年齢 возраст vitals.hr_max_24h context_window bmi dx_code icd10 surgeon language
    risk_factors ICU_stay_no_days mean_airway_pressure st_elevation CK-MB anti_Xa NT-proBNP
""".split()  # noqa: SIM905
NO_INPUTS = """
    MRN pat_mrn_id PAT_ENC_CSN_ID PAT_ID hadm_id stay_id subject_id patientunitstayid uniquepid HSP_ACCOUNT_ID
    AccountNumber primary_account_no NHS_Number nhsno ssn PatientKey PatientDurableKey encounterId row_id
    index Unnamed:_0 __index_level_0__ _fivetran_synced request_id trace-id uuid order_number accession
    provider_id patient_hash PAT_NAME name Name firstname LastName surname full_name attending_name
    attendingName provider_name Nachname prénom username DOB BIRTH_DATE birthdate date_of_birth Geburtsdatum
    address ADD_LINE_1 street city postcode ZIP zip_code zip5 HOME_PHONE phoneNumber mobile_no e-mail
    EMAIL_ADDRESS next_of_kin note triage_note NoteText comments free_text chief_complaint_text admit_date
    admittime dischtime scored_at CREATED_DTTM timestamp EventDateTime load_ts date model_version risk label
    producer used_for_training 2026-03-01 req_20260301101500 a@b.example 17
""".split()  # noqa: SIM905


def test_the_names_of_inputs_are_taken_and_those_of_ids_people_times_and_notes_are_not():
    assert [name for name in INPUTS if unfit_name(name)] == []
    assert [name for name in NO_INPUTS if not unfit_name(name)] == []


@pytest.mark.parametrize("way", WAYS)
def test_a_value_that_may_identify_someone_is_blank_by_every_way_and_its_text_is_not_kept(way, tmp_path):
    unfit = [
        "P0",
        "70001",
        "seen by the night team, and stable now",
        "x" * 49,
        "someone@hospital.example",
        "0b9e4c1a-77aa-4bfe-9c1d-a3e5f1c2d4b6",
        "2026-03-01",
        "01MAR2026",
        "10:42",
        "943 476 5919",
        "(555) 010-0199",
        "E1234567",
        "20260301",
        "DOE^J",
    ]
    fit = ["I21.4", "4 West", "120/80", "Black or African American", 250_000, "A+", "1:160", "65-74"] * 2
    rows = scores(x=[*unfit, *map(str, fit)], mrn=["7"] * 30)
    rows[1]["patient_id"] = "70001"
    config = watching("all")
    events = way(config, rows, tmp_path / "f")
    assert features(config, events) == {"x": [None] * len(unfit) + fit}
    assert set(Selection(config).facts("predictions", events)[0].features.spellings.values()) <= set(fit)


@pytest.mark.parametrize("way", WAYS)
def test_the_id_of_a_rows_own_encounter_is_blank_by_every_way(way, tmp_path):
    rows = scores(ref=["48213", "V-204", "48213"])
    rows = [row | {"encounter_id": visit} for row, visit in zip(rows, ("48213", "V-204", "7"), strict=True)]
    config = watching("all")
    assert features(config, way(config, rows, tmp_path / "f")) == {"ref": [None, None, 48213]}


@pytest.mark.parametrize("way", [ways.in_bulk, ways.by_single_records])
def test_a_key_that_holds_its_own_records_id_is_not_taken_from_a_topic(way):
    first, second = scores(lab_50813=[1, 2])
    rows = [first | {"patient_id": "50813", "w_50813": 1}, second | {"encounter_id": "V9042", "v9042_w": 1}]
    config = watching("all")
    assert features(config, way(config, rows, None)) == {"lab_50813": [1, 2]}


def test_a_listed_feature_is_not_screened(tmp_path):
    config = watching(["viral_load", "note"])
    events = ways.by_csv(config, scores(viral_load=[2e7], note=["10:42"]), tmp_path / "f")
    assert features(config, events) == {"note": ["10:42"], "viral_load": [2e7]}


@pytest.mark.parametrize("way", [ways.by_csv, ways.by_flat_json_lines, ways.by_flat_records])
def test_a_column_that_is_read_as_something_else_is_no_feature(way, tmp_path):
    config = watching("all", fields={"encounter_id": "contact"}, where={"kind": "live"})
    rows = scores(contact=["A"], kind=["live"], age=[70])
    assert features(config, way(config, rows, tmp_path / "f")) == {"age": [70]}


def hospital(patients, rescored):
    """Columns under names that give nothing away. Those that begin with `bad` are ids, dates or notes."""
    rng = np.random.default_rng(0)
    letters = list("abcdefghijklmnopqrstuvwxyz")
    of_patient = {
        "patient_id": [f"P{number}" for number in range(patients)],
        "bad_a": ["".join(rng.choice(letters, 7)) for _ in range(patients)],
        "bad_b": rng.integers(10**5, 10**6, patients),
        "bad_c": rng.permutation(patients),
        "bad_d": rng.choice(["2026-03-01", "2026-03-02", "2026-03-03", "soon"], patients),
        "bad_late": [""] * (patients // 2) + [f"w{number}x" for number in range(patients // 2)],
        "age": rng.integers(18, 95, patients),
        "grams": rng.normal(3_300, 600, patients).astype(int),
        "platelets": rng.integers(50, 500, patients) * 1_000,
        "embedding": rng.normal(size=patients),
        "unit": rng.choice(letters, patients),
    }
    columns = {name: np.repeat(column, rescored).tolist() for name, column in of_patient.items()}
    return scores(**columns, bad_row=range(patients * rescored))


@pytest.mark.parametrize(("patients", "rescored"), [(60, 5), (700, 1)])
@pytest.mark.parametrize("way", [ways.by_csv, ways.by_parquet, ways.by_json_lines])
def test_a_file_shows_which_columns_are_ids_wherever_it_is_cut(
    way, patients, rescored, tmp_path, monkeypatch
):
    config = watching("all")
    rows = hospital(patients, rescored)
    whole = features(config, way(config, rows, tmp_path / "f"))
    assert list(whole) == ["age", "embedding", "grams", "platelets", "unit"]
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 9_000)
    monkeypatch.setattr("calwatch.formats.tables.parquet.ROWS_AT_ONCE", 70)
    assert features(config, way(config, rows, tmp_path / "f")) == whole


@pytest.mark.parametrize("rows_of_a_file", [20, 45])
def test_a_folder_of_small_files_gives_the_features_of_one_large_file(rows_of_a_file, tmp_path):
    config = watching("all")
    rows = hospital(360, 1)
    for number, row in enumerate(rows):
        # In one small file, each patient has a diagnosis of their own.
        row["diagnosis"] = f"D{number % 50}"
    (tmp_path / "days").mkdir()
    for start in range(0, len(rows), rows_of_a_file):
        as_csv(rows[start : start + rows_of_a_file], tmp_path / f"days/{start:03}.csv")
    found = features(config, read_file(tmp_path / "days", "predictions", config).events)
    assert list(found) == ["age", "diagnosis", "embedding", "grams", "platelets", "unit"]
    assert found == features(config, ways.by_csv(config, rows, tmp_path / "f"))


def test_of_two_columns_with_one_name_the_first_is_taken(save):
    config = watching("all")
    path = save("patient_id,time,model,risk,Age,age,covariates.sex\n1,2026-03-01,sepsis,0.5,70,71,F\n")
    assert features(config, read_file(path, "predictions", config).events) == {"age": [70], "sex": ["F"]}


@pytest.mark.parametrize("way", [ways.by_csv, ways.by_json_lines, ways.in_bulk, ways.by_publish])
def test_of_too_many_features_the_first_hundred_in_the_alphabet_are_taken(way, tmp_path):
    config = watching("all")
    rows = scores(**{f"x{number:03}": [1] for number in reversed(range(130))})
    assert list(features(config, way(config, rows, tmp_path / "f"))) == [f"x{n:03}" for n in range(100)]


def test_ever_new_keys_neither_widen_the_features_nor_push_out_the_usual_ones(tmp_path):
    config = watching("all")
    rows = [scores(lactate=[2], **{f"a{number}": [1]})[0] for number in range(600)]
    selection = Selection(config)
    keys = set()
    for start in range(0, 600, 200):
        facts, _ = selection.facts("predictions", ways.in_bulk(config, rows[start : start + 200], None))
        assert facts.features.values("lactate") == [2] * 200
        keys.update(facts.features.keys)
    assert len(keys) == 100
    in_a_file = features(config, ways.by_json_lines(config, rows, tmp_path / "f"))
    assert len(in_a_file) == 100
    assert in_a_file["lactate"] == [2] * 600


def told(config, save, *files):
    """The remarks and the warnings that are about features."""
    empty = [save("patient_id,time,code\n", "empty.csv")]
    remarks = []
    paths = {"predictions": files, "treatments": empty, "outcomes": empty}
    warnings = read_recording(config, paths, None, False, remarks.append).warnings
    return [[text for text in texts if "feature" in text] for texts in (remarks, warnings)]


def test_a_run_on_files_says_by_name_what_it_left_out(save, tmp_path):
    rows = [row | {"MRN": "7", "a@b.example": 1} for row in hospital(60, 1)]
    path = as_csv(rows, tmp_path / "f")
    (remark,), (warning,) = told(watching("all"), save, path)
    assert "MRN (named like an id); the columns whose headings are no names" in remark
    assert (
        "bad_d (mostly dates, long numbers or free text); bad_a, bad_b, bad_c, bad_late, bad_row (" in warning
    )
    assert read_file(path, "predictions", watching("all")).presence.unfit["bad_a"] is Unfit.OWN_VALUES


def test_a_key_that_may_be_an_id_is_not_shown_as_left_out(save, tmp_path):
    rows = scores(lactate=[2] * 150)
    records = [row | {f"MRN{40_000 + n}": 1, f"Z{50_000 + n}": 1} for n, row in enumerate(rows[:95])]
    records += [row | {f"Z{60_000 + n}": 1} for n, row in enumerate(rows[95:105])]
    path = save("\n".join(map(json.dumps, records)), "scores.jsonl")
    (remark,), (warning,) = told(watching("all"), save, path)
    assert "headings with several digits (named like an id)" in remark
    assert "headings with several digits (beyond the limit of 100)" in warning


def test_the_limit_holds_over_all_the_files(save, tmp_path):
    files = [as_csv(scores(**{f"{x}{n:02}": [1] for n in range(51)}), tmp_path / x) for x in "ab"]
    _, (warning,) = told(watching("all"), save, *files)
    assert "left out b49, b50 (beyond the limit of 100)" in warning


def test_features_that_no_score_has_get_a_warning(save, tmp_path):
    path = as_csv(scores(age=[70], lactate=["NA"]), tmp_path / "f")
    assert told(watching("all"), save, path) == [[], []]
    _, (warning,) = told(watching(["age", "lactate"]), save, path)
    assert warning.startswith("No score of sepsis has a value for the feature lactate")
    _, (warning,) = told(watching("all"), save, as_csv(scores(lactate=[""]), path))
    assert warning.startswith("No score of sepsis has a feature for `features: all` to take")
