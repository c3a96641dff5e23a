"""Small invented extracts, each of which once got a message that misled."""

from pathlib import Path

from tests.command import run


def replay(case, *options):
    folder = Path(__file__).with_name(case)
    files = {"config": "calwatch.yaml", "predictions": "p.csv", "treatments": "t.csv", "outcomes": "o.csv"}
    paths = (f"--{option}={folder / name}" for option, name in files.items())
    return run("replay", *paths, "--as-of", "2027-01-01", *options).stdout


def test_a_misspelt_covariate_is_named_and_makes_no_blind_spot():
    said = replay("false-blind-spot")
    assert "no prediction has a column or key called wardd" in said
    assert "were treated" not in said
    assert '"share_treated":0.5,' in replay("false-blind-spot", "--json")


def test_a_baseline_that_is_off_by_an_order_of_magnitude_is_shown_and_warned_of(tmp_path):
    said = replay("gross-miscalibration-quiet", "--report", report := tmp_path / "report.html")
    assert "cases: 130 observed and 1.4 predicted in 604 episodes, from 1 January 2025 to 31 May 2025" in said
    assert "Under-predicts death: 94 times the predicted cases" in said
    assert "wrong risk_scale" in said
    outcomes = report.read_text().partition("as many cases as it predicted")[2].partition("</table>")[0]
    assert "hidden" not in outcomes
    assert outcomes.count("<b>") == 4


def test_under_a_known_calibration_an_alarm_does_not_claim_a_change():
    said = replay("known-dates-a-steady-bias")
    assert "Over-predicts death: 0.69 times" in said
    assert "differs from the stated calibration, and may have done so from the start" in said
    assert "changed" not in said


def test_a_period_that_has_just_ended_quietly_is_mentioned():
    assert "Period 1 ended without an alarm after 300 episodes." in replay("quiet-period-hidden")
