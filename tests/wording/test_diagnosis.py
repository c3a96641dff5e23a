"""The words of a diagnosis, for the cases that a simulated ward seldom gives."""

from datetime import date
from typing import get_args

import pytest

from calwatch.events.diagnosis import Diagnosis, Lead, LeadPoint, LeadSide
from calwatch.events.diagnosis.leads import What
from calwatch.events.output import Measure
from calwatch.wording.features.diagnosis import (
    diagnosis_briefly,
    diagnosis_in_words,
    diagnosis_lines,
    next_step,
)
from calwatch.wording.features.table import side_rows

DAY = date(2024, 6, 3)
EXTRA = Measure(value=31.2, low=14, high=48)
FEW_CASES = Measure(value=1, low=0.6, high=1.6)
MANY_CASES = Measure(value=1, low=0.95, high=1.05)


def worded(*findings, **figures):
    figures = {"name": "sepsis", "since": DAY, "features": 50, "looked_by": ["unit"], **figures}
    return diagnosis_in_words(Diagnosis(findings=list(findings), **figures))


def side(share):
    return LeadSide(start=DAY, end=DAY, share=share)


@pytest.mark.parametrize("what", get_args(What))
@pytest.mark.parametrize("moved", [True, False])
def test_every_kind_of_finding_names_its_patients_and_its_cases_and_no_cause(what, moved):
    feature = None if what in ("group", "version", "producer") else "lactate"
    lead = Lead(feature=feature, what=what, value=2.5, by="site", group="North", moved=moved, extra=EXTRA)
    diagnosis = worded(lead, since_from="alarm")
    for text in (diagnosis.sentence, diagnosis.findings[0].sentence):
        assert "site North" in text and "about 31 (14 to 48) more cases than usual" in text
        assert "caus" not in text and "None" not in text
    assert diagnosis.sentence.startswith("The change goes with")
    assert (diagnosis.sentence + diagnosis.findings[0].sentence).count("luck") == 1
    assert "3 June 2024" in next_step(diagnosis) or what == "version"


def test_finding_nothing_is_no_good_news_where_cases_are_few():
    assert "too few for that to be good news" in worded(level_after=FEW_CASES).sentence
    assert "too few for that to be good news" in worded(level_after=None).sentence
    assert worded(level_after=MANY_CASES).sentence.startswith("Nothing stands out since 3 June 2024.")


def test_an_alarm_with_few_cases_and_no_finding_is_too_early_to_place_and_says_where_it_looked():
    assert diagnosis_briefly(worded(since_from="alarm", level_after=FEW_CASES)) == (
        "It is too early to tell where the change sits. "
        "calwatch looked at 50 features, and at the patients by unit."
    )


def test_a_move_without_outcomes_claims_no_harm():
    lead = Lead(feature="lactate", what="blank", moved=True, moved_on=DAY, before=side(0.02), after=side(0.2))
    assert diagnosis_briefly(worded(lead, since_from="features_shifted")) == (
        "The share of patients whose lactate is blank has moved since 3 June 2024. "
        "Outcomes do not yet show whether those patients have extra cases."
    )


def test_a_move_of_everyone_does_not_promise_that_outcomes_will_single_it_out():
    lead = Lead(what="version", by="model_version", group="2", moved=True, before=side(0), after=side(1))
    assert "Hardly any other patients" in diagnosis_briefly(worded(lead, since_from="alarm"))


def test_a_standing_excess_is_given_no_day():
    lead = Lead(what="group", by="surgeon", group="2", moved=False, is_new=False, since=DAY, extra=EXTRA)
    assert diagnosis_briefly(worded(lead, since_from="first_day")) == (
        "Over the whole time, extra cases go with surgeon 2: "
        "about 31 (14 to 48) more cases than other patients with such scores."
    )


def test_a_pager_gets_the_first_finding_and_counts_the_rest():
    leads = [Lead(feature=f"lab {number}", what="blank", moved=True, extra=EXTRA) for number in range(9)]
    gist = diagnosis_briefly(worded(*leads, since_from="alarm"))
    assert (gist.count("lab "), gist.endswith("has 8 more findings.")) == (1, True)


def test_a_standing_excess_is_not_passed_off_as_what_changed_on_a_given_day():
    lead = Lead(
        what="group", by="surgeon", group="2", moved=False, is_new=False, extra=EXTRA, after=side(0.1)
    )
    diagnosis = worded(lead, start=date(2020, 1, 1), level_after=MANY_CASES)
    assert diagnosis.sentence.startswith("Nothing new stands out since 3 June 2024. Over the whole time, ")
    assert diagnosis.findings[0].sentence.startswith("The patients with surgeon 2 have had")
    assert [row[1] for row in side_rows(diagnosis)] == ["after", "in all"]


def test_a_given_day_outside_the_results_is_said_to_be_so():
    early = worded(start=date(2025, 1, 1), through=date(2025, 6, 1), level_after=MANY_CASES)
    assert early.sentence.startswith("Nothing stands out since 1 January 2025.")
    assert any("No episode is from before then" in line for line in diagnosis_lines(early))
    assert next(side_rows(early))[:3] == ["all", "in all", "2025-01-01"]
    late = worded(start=date(2023, 1, 1), through=date(2024, 1, 1))
    assert late.sentence.startswith("It is too early to tell: no episode since 3 June 2024 has closed.")


def test_many_cases_are_not_called_few_for_want_of_a_level():
    assert "too few" not in worded(level_after=None, has_many_cases=True).sentence


def test_a_warnings_share_stands_in_until_an_episode_has_closed():
    point = LeadPoint(start=DAY, end=DAY, share=1)
    lead = Lead(feature="ph", what="blank", moved=True, moved_on=DAY, before=side(0.02), over_time=[point])
    assert "went from 2% to 100%" in worded(lead).findings[0].sentence


def test_a_later_finding_says_that_its_count_is_of_the_remaining_patients():
    leads = [Lead(feature=name, what="blank", moved=True, extra=EXTRA) for name in ("ph", "lactate")]
    assert ["leaves out" in lead.sentence for lead in worded(*leads).findings] == [False, True]


@pytest.mark.parametrize(("level", "is_lost"), [(0, True), (0.5, False)])
def test_outcomes_that_have_ceased_for_some_patients_do_not_read_as_fewer_cases_alone(level, is_lost):
    after = LeadSide(start=DAY, end=DAY, level=Measure(value=level, low=level, high=level + 0.01))
    fewer = Measure(value=-245, low=-245, high=-219)
    lead = Lead(what="producer", by="producer", group="north", moved=False, extra=fewer, after=after)
    diagnosis = worded(lead, since_from="alarm")
    assert ("lost records" in diagnosis_briefly(diagnosis)) == is_lost
    assert ("outcomes feed" in next_step(diagnosis)) == is_lost
