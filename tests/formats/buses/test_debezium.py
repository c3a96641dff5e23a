import gzip
import json
from pathlib import Path

import pytest

from calwatch.episodes.selection import Selection
from calwatch.episodes.versions import in_force, standing
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import Unread
from calwatch.events.times import format_time
from tests.formats.feeds import configure, decode, monitor, read_file, records, refusal

CAPTURED = Path(__file__).with_name("captured")
FIELDS = {"patient_id": "mrn", "time": "scored", "event_id": "id"}
TABLE = [("2026-03-01T16:00:00Z", 0.125), ("2026-03-01T17:00:00Z", 0.25), ("2026-07-01T15:30:00Z", 0.1)]


def captured(name):
    return gzip.decompress((CAPTURED / f"{name}.jsonl.gz").read_bytes()).splitlines()


def scores(fields=FIELDS, **keys):
    block = {"fields": fields, "constants": {"model": "sepsis"}, "risk_scale": "probability", **keys}
    return configure(monitor(covariates=["age"]), timezone="America/Chicago", predictions=block)


def standing_rows(config, events, feed="predictions"):
    facts, _ = Selection(config).facts(feed, events)
    facts = in_force(facts[standing(facts)])
    return sorted(zip(map(format_time, facts.time), facts.value.tolist(), strict=True))


def after(config, changes, feed="predictions"):
    events = [event for change in changes for event in decode(config, feed, change)]
    return standing_rows(config, EventColumns.of(events, config.zone), feed)


@pytest.mark.parametrize("mode", ["adaptive", "connect", "isostring"])
def test_the_changes_come_to_the_table_in_local_time_in_any_order_and_from_a_file(mode):
    config, changes = scores(), captured(mode)
    assert after(config, changes) == after(config, changes[::-1] * 2) == TABLE
    assert (
        standing_rows(config, read_file(CAPTURED / f"{mode}.jsonl.gz", "predictions", config).events) == TABLE
    )
    assert records(config, "predictions", changes[0])[0]["covariates"] == {"age": "71.5"}


@pytest.mark.parametrize("mode", ["adaptive", "connect", "isostring"])
@pytest.mark.parametrize(
    ("column", "time"), [("seen", "2026-03-01T06:00:00Z/PT24H"), ("logged", TABLE[0][0])]
)
def test_a_date_is_a_day_and_a_time_with_a_zone_keeps_it(mode, column, time):
    block = {"fields": FIELDS | {"time": column}, "constants": {"code": "death"}}
    config = configure(timezone="America/Chicago", outcomes=block)
    assert records(config, "outcomes", captured(mode)[0])[0]["time"] == time


def test_paths_through_the_envelope_lead_where_they_did():
    for prefix in ("after.", "payload.after."):
        fields = {field: prefix + place for field, place in (FIELDS | {"risk": "risk"}).items()}
        assert after(scores(fields), captured("adaptive")) == TABLE


@pytest.mark.parametrize(("keys", "time"), [({}, TABLE[0][0]), ({"timezone": "UTC"}, "2026-03-01T10:00:00Z")])
def test_without_a_schema_a_number_is_a_local_time_and_a_decimal_is_refused(keys, time):
    config, change = scores(time_format="epoch_microseconds", **keys), json.loads(captured("schemaless")[0])
    assert "risk: not a number" in refusal(config, "predictions", change)
    change["after"]["risk"] = "0.125"
    assert after(config, [change]) == [(time, 0.125)]


def test_without_the_key_it_takes_the_old_row_to_withdraw_anything():
    config, changes = scores({"patient_id": "mrn", "time": "scored"}), captured("adaptive")
    assert after(config, changes[5:]) == TABLE[2:]
    assert decode(config, "predictions", changes[3])[-1] == Unread("predictions", "update")
    assert "name the table's key as fields.event_id" in refusal(config, "predictions", changes[4])


def change(operation, row, number):
    return {"op": operation, "before": None, "after": row, "source": {}, "ts_ms": 1_772_359_200_000 + number}


def test_a_row_that_stops_being_an_event_is_withdrawn():
    block = {
        "fields": {"patient_id": "mrn", "time": "died", "event_id": "mrn"},
        "constants": {"code": "death"},
    }
    config = configure(outcomes=block)
    changes = [
        change("c", {"mrn": "A", "died": "2026-03-01T10:00"}, 0),
        change("u", {"mrn": "A", "died": None}, 0),
    ]
    assert (len(after(config, changes[:1], "outcomes")), after(config, changes, "outcomes")) == (1, [])


def test_a_flattened_delete_is_a_retraction_and_a_truncation_is_refused():
    row = {"patient_id": "A", "time": "2026-03-01T10:00", "code": "death"}
    sent = [row | {"__deleted": flag, "__ts_ms": 1_772_359_200_000} for flag in ("false", "true")]
    assert (len(after(configure(), sent[:1], "outcomes")), after(configure(), sent, "outcomes")) == (1, [])
    assert "truncated" in refusal(configure(), "outcomes", change("t", None, 0))


def test_a_delete_from_another_table_withdraws_nothing():
    changes = [json.loads(each) for each in captured("adaptive")]
    changes[4]["payload"]["source"]["table"] = "other"
    assert len(after(scores(where={"source.table": "scores"}), changes)) == len(TABLE) + 1


def test_a_delete_that_gives_only_the_patient_is_not_taken_for_a_survivors():
    config = configure(
        outcomes={"fields": {"patient_id": "mrn", "time": "died"}, "constants": {"code": "death"}}
    )
    sent = change("d", None, 0) | {"before": {"mrn": "A", "died": None}}
    assert "does not say which event" in refusal(config, "outcomes", sent)
