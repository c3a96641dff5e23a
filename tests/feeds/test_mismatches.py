from tests.ward import configured, micros_at, monitor, outcome, predicted, replayed, treated


def warnings(*, model="sepsis", code="antibiotics", outcome_id="{:05}"):
    events = []
    for n in range(1, 60):
        events += [predicted(n, patient=f"{n:05}", model=model), outcome(n + 1, outcome_id.format(n))]
        events += [treated(n, f"{n:05}", code=code.format(n))] * (n % 2)
    (status,) = replayed(configured(), events, micros_at(1_000))["monitors"]
    return {
        notice["kind"]: notice["message"] for notice in status["warnings"] if "unmatched" in notice["kind"]
    }


def test_feeds_that_meet_give_no_warning():
    assert warnings() == {}


def test_a_model_or_code_that_matches_nothing_is_shown_with_what_was_seen_instead():
    found = warnings(model="sepsis-v2", code="ABX")
    assert "'sepsis'. Seen instead: 'sepsis-v2'" in found["unmatched_model"]
    assert "'antibiotics'. Seen instead: 'ABX'" in found["unmatched_treatment_codes"]


def test_a_code_that_differs_only_in_punctuation_is_pointed_out():
    events = [treated(0, name, code=code) for name in "abc" for code in ("antibiotics", "Antibiotics.")]
    (status,) = replayed(configured(), events, micros_at(1))["monitors"]
    assert any("'Antibiotics.', which does not count" in notice["message"] for notice in status["warnings"])


def test_ids_in_the_code_column_are_not_shown():
    assert "MRN" not in warnings(code="MRN{}")["unmatched_treatment_codes"]


def test_ids_that_lost_their_zeros_are_noticed_and_described_without_printing_one():
    assert warnings(outcome_id="{}")["unmatched_patients"] == (
        "Only 0% of the outcomes are of a recently scored patient. Patient ids in predictions have 5 "
        "digits with a leading zero; in outcomes, 2 digits or 1 digit. "
        "A spreadsheet may have dropped leading zeros."
    )


def unmatched(events, *monitors):
    """The feeds about which each monitor has the warning."""
    return [
        [
            feed
            for notice in status["warnings"]
            for feed in ("treatments", "outcomes")
            if notice["kind"] == "unmatched_patients" and f"of the {feed}" in notice["message"]
        ]
        for status in replayed(configured(*monitors), events, micros_at(1_000))["monitors"]
    ]


def test_the_outcomes_of_a_whole_hospital_beside_the_scores_of_one_ward_give_no_warning():
    events = [predicted(n / 8, 0.1, f"{n:05}") for n in range(0, 5_000, 50)]
    events += [outcome(n / 8 + 1, f"{n:05}") for n in range(0, 5_000, 11)]
    assert unmatched(events) == [[]]


def test_zeros_that_only_some_ids_have_lost_are_noticed():
    events = [predicted(n, patient=f"{n + 9_970:05}") for n in range(100)]
    events += [outcome(n + 1, str(n + 9_970)) for n in range(100)]
    assert unmatched(events) == [["outcomes"]]


def test_other_ids_that_look_alike_are_blamed_once_the_model_has_predicted_enough_outcomes():
    def with_risk(risk):
        scores = [predicted(n, risk, f"a{n:04}") for n in range(100)]
        return unmatched([*scores, *(outcome(n + 1, f"b{n:04}") for n in range(100))])

    assert (with_risk(0.01), with_risk(0.2)) == ([[]], [["outcomes"]])


def test_treatments_that_always_come_before_the_score_give_no_warning():
    events = [predicted(n + 1, patient=f"{n:04}") for n in range(200)]
    events += [treated(n, f"{n:04}") for n in range(0, 200, 3)]
    assert unmatched(events, monitor(treatment={"lookback": "1d"})) == [[]]


def test_one_model_with_other_ids_is_warned_of_although_another_matches_the_outcomes():
    events = [outcome(n + 1, f"a{n:04}") for n in range(0, 100, 4)]
    for model, prefix in (("sepsis", "a"), ("second", "a"), ("vendor", "b")):
        events += [predicted(n, patient=f"{prefix}{n:04}", model=model) for n in range(100)]
    monitors = [monitor(name=model, model=model) for model in ("sepsis", "second", "vendor")]
    assert unmatched(events, *monitors) == [[], [], ["outcomes"]]
