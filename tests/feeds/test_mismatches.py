from tests.ward import configured, micros_at, outcome, predicted, replayed, treated


def warnings(*, model="sepsis", code="antibiotics", outcome_id="{:05}"):
    events = []
    for n in range(1, 60):
        events += [predicted(n, patient=f"{n:05}", model=model), outcome(n + 1, outcome_id.format(n))]
        events += [treated(n, f"{n:05}", code=code.format(n))] * (n % 2)
    (monitor,) = replayed(configured(), events, micros_at(1_000))["monitors"]
    return {
        notice["kind"]: notice["message"] for notice in monitor["warnings"] if "unmatched" in notice["kind"]
    }


def test_feeds_that_meet_give_no_warning():
    assert warnings() == {}


def test_a_model_or_code_that_matches_nothing_is_shown_with_what_was_seen_instead():
    found = warnings(model="sepsis-v2", code="ABX")
    assert "'sepsis'. Seen instead: 'sepsis-v2'" in found["unmatched_model"]
    assert "'antibiotics'. Seen instead: 'ABX'" in found["unmatched_treatment_codes"]


def test_a_code_that_differs_only_in_punctuation_is_pointed_out():
    events = [treated(0, name, code=code) for name in "abc" for code in ("antibiotics", "Antibiotics.")]
    (monitor,) = replayed(configured(), events, micros_at(1))["monitors"]
    assert any("'Antibiotics.', which does not count" in notice["message"] for notice in monitor["warnings"])


def test_ids_in_the_code_column_are_not_shown():
    assert "MRN" not in warnings(code="MRN{}")["unmatched_treatment_codes"]


def test_ids_that_lost_their_zeros_are_noticed_and_described_without_printing_one():
    assert warnings(outcome_id="{}")["unmatched_patients"] == (
        "Only 0% of the outcomes are of a recently scored patient. Patient ids in predictions have 5 "
        "digits with a leading zero; in outcomes, 2 digits or 1 digit. "
        "A spreadsheet may have dropped leading zeros."
    )
