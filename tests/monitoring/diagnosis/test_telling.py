"""What a diagnosis must say, or leave unsaid, for its reader not to be misled."""

from dataclasses import replace
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from calwatch.episodes.fates import Fate
from calwatch.events.times import DAY
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.monitoring.diagnosis.diagnosing import diagnose
from calwatch.monitoring.verdicts.diagnoses import DiagnosedSpan
from calwatch.results import KeptResults
from calwatch.review.periods import day_of
from calwatch.wording.features.diagnosis import diagnosis_in_words, next_step
from tests.monitoring.diagnosis.hospitals import Hospital, day, named, with_features
from tests.review.tables import START


def over_all(hospital):
    kept = KeptResults(hospital.results())
    return diagnose(kept, hospital.monitor, UTC, 10, since=None, since_from="first_day")


@pytest.mark.parametrize(
    ("lost_from", "share", "words"), [(450, 0.5, "in the others"), (390, 1, "nothing can be told")]
)
def test_episodes_that_met_a_gap_in_a_feed_are_no_good_news(lost_from, share, words):
    hospital = Hospital(old_errors=False, features=0)
    rows = hospital.results()
    fate = np.where(rows.opened >= START + lost_from * DAY, Fate.uncovered, rows.fate).astype(rows.fate.dtype)
    found = diagnosis_in_words(hospital.diagnose(replace(rows, fate=fate), since_from="given"))
    assert found.left_out == pytest.approx(share, abs=0.03)
    assert "a feed may have been incomplete" in found.sentence and words in found.sentence
    assert "sent again" in next_step(found)


def test_a_shift_whose_warning_has_expired_is_dated_and_not_taken_to_have_always_been_there():
    found = over_all(Hospital("blank", change=250, old_errors=False))
    assert (found.since_from, found.findings[0].is_new) == ("features_shifted", True)
    assert named(found)[0][:2] == ("lactate", "blank")
    assert abs((found.since - day(250)).days) <= 2


def test_an_error_that_was_always_there_is_given_no_day():
    found = over_all(Hospital())
    assert found.findings
    assert found.since_from == "first_day"


def test_a_classifiers_inputs_are_not_named_for_telling_more_than_its_label():
    found = over_all(Hospital(labels=True, old_errors=False))
    assert [lead.feature for lead in found.findings if lead.feature] == []
    assert found.has_many_cases


@pytest.mark.parametrize("is_a_group", [True, False])
def test_a_unit_that_is_a_feature_is_named_with_its_value_and_only_once(is_a_group):
    hospital = Hospital("blank", old_errors=False)
    rows = hospital.results()
    rows = with_features(rows, unit=rows.covariate("unit").tolist())
    if not is_a_group:
        rows = replace(rows, covariates={})
    first = hospital.diagnose(rows).findings[0]
    assert (first.group, first.alike) == (("C", []) if is_a_group else (None, ["unit C"]))


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Pacific/Auckland"])
def test_a_diagnosis_starts_on_the_date_that_its_warning_names_in_any_zone(zone):
    shift = FeaturesShifted(feature="ph", what="blank", since_day=START // DAY, share_before=0, share_after=1)
    span = DiagnosedSpan.of_latest([shift], ZoneInfo(zone))
    assert day_of(span.since, ZoneInfo(zone)) == day(0)
