"""Every kind of warning has a typed value, a wording and an entry in the runbook."""

import gc
import re
from datetime import UTC, datetime
from typing import get_args, get_origin

import pytest
from pydantic import TypeAdapter

from calwatch.events.alarm_steps import AlarmKind
from calwatch.events.alarms import ServiceAlarm
from calwatch.events.assessment import Ranking
from calwatch.events.output import Measure
from calwatch.events.proof.hold_out import FlawKind, HoldOutFlaw
from calwatch.findings.catalogue import StoredFinding, finding_classes, warning_kinds
from calwatch.findings.feed_warnings import RecordPlace
from calwatch.findings.sizes import ErrorSize
from calwatch.findings.warnings import Finding
from calwatch.wording.page import ALARMS
from calwatch.wording.phrases import Subject
from calwatch.wording.warnings import warning_in_words
from tests.deploy.shipped import ROOT
from tests.ward import configured

SUBJECT = Subject(configured().monitors[0])
SIZE = ErrorSize(
    subgroup=None,
    start=datetime(2025, 5, 3, tzinfo=UTC),
    end=datetime(2025, 9, 3, tzinfo=UTC),
    observed=90,
    expected=50,
    against="predicted",
    is_small=False,
)
SLOPE = Measure(value=0.5, low=0.4, high=0.6)
RANKING = Ranking(start=SIZE.start, end=SIZE.end, episodes=900, slope=SLOPE, auc=None, fault="too_spread")
EXAMPLES = {int: 12, float: 0.25, bool: True, str: "treated", list: ["outcomes"], tuple: (0.1, 0.3)}
EXAMPLES |= {ErrorSize: SIZE, Ranking: RANKING, datetime: SIZE.start}
EXAMPLES |= {RecordPlace: RecordPlace(topic="outcomes", partition=0, offset=7)}


def example_of(annotation):
    if annotation == list[HoldOutFlaw]:
        return [HoldOutFlaw(kind=kind) for kind in get_args(FlawKind)]
    if (known := EXAMPLES.get(get_origin(annotation) or annotation)) is not None:
        return known
    first = get_args(annotation)[0]
    return first if isinstance(first, str) else example_of(first)


def example(finding_class):
    """A finding of any class, with made-up figures, so that a new class needs no line here."""
    fields = finding_class.model_fields.items()
    return finding_class(
        **{name: example_of(field.annotation) for name, field in fields if field.is_required()}
    )


def kinds_in_the_runbook():
    """A kind has a row in the table of warnings, or an alert that is named after it."""
    text = (ROOT / "docs/runbook.md").read_text()
    table = text.partition("### CalwatchMonitorWarning")[2].partition("\n### ")[0]
    rows = set(re.findall(r"^\| `(\w+)` \|", table, re.MULTILINE)) - {"kind"}
    alerts = re.findall(r"^### Calwatch(\w+)", text, re.MULTILINE)
    return rows, {re.sub(r"(?<=.)([A-Z])", r"_\1", alert).lower() for alert in alerts}


def lacking():
    """What is missing, as pairs of a kind or a class and the part that it lacks."""
    rows, alerts = kinds_in_the_runbook()
    missing = {(kind, "runbook entry") for kind in warning_kinds() if kind not in rows | alerts}
    missing |= {(kind, "typed value") for kind in rows - set(warning_kinds())}
    unworded = set(finding_classes()) - set(warning_in_words.registry)
    return missing | {(finding_class.__name__, "wording") for finding_class in unworded}


def test_no_kind_of_warning_lacks_a_typed_value_a_wording_or_a_runbook_entry():
    assert lacking() == set()


def test_a_new_typed_value_alone_is_caught():
    class Novel(Finding):
        kind: str = "novel"

    found = lacking()
    del Novel
    gc.collect()
    assert found == {("novel", "runbook entry"), ("Novel", "wording")}
    assert lacking() == set()


@pytest.mark.parametrize("finding_class", finding_classes(), ids=lambda each: each.__name__)
def test_a_warning_is_the_same_after_it_has_been_stored_and_can_be_worded(finding_class):
    stored = TypeAdapter(StoredFinding)
    finding = example(finding_class)
    assert stored.validate_json(stored.dump_json(finding)) == finding
    message = warning_in_words(finding, SUBJECT)
    assert message == getattr(finding, "message", None) or re.fullmatch(r"[^{}]{40,}\.", message)


def test_every_kind_of_alarm_has_a_life_and_a_name_on_the_page():
    published = {"calibration", *get_args(ServiceAlarm.model_fields["kind"].annotation)}
    assert published == set(get_args(AlarmKind)) == set(ALARMS)
