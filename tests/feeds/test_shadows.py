"""A challenger's scores, or another version's, neither make a fault in the feeds nor hide one."""

import json

import pytest

from calwatch.episodes.rules import Rules
from calwatch.extracts.recording import read_recording
from calwatch.feeds.code_checks import code_warnings
from calwatch.feeds.extracts import gaps_in
from calwatch.wording.phrases import Subject
from calwatch.wording.warnings import warning_in_words
from tests.formats.feeds import decode, refusal
from tests.ward import configured, micros_at, monitor, outcome, predicted, profiles_of, replayed

NEXT = {"name": "next", "version": "2"}
TRIAL = monitor(treatment={"codes": []}, version="1", challengers=[NEXT])
HOURS = range(0, 40 * 24, 2)
FAULT = range(25 * 24, 32 * 24)


def scores(version, hours=HOURS, **fields):
    return [predicted(hour, patient=f"p{hour}", model_version=version, **fields) for hour in hours]


def outside(stretch):
    return [hour for hour in HOURS if hour not in stretch]


def within(stretch):
    return [hour for hour in HOURS if hour in stretch]


@pytest.fixture
def read(tmp_path):
    def recording(*predictions, watched=TRIAL):
        outcomes = [outcome(hour + 1, f"p{hour}") for hour in HOURS]
        files = {}
        for feed, events in (("predictions", predictions), ("outcomes", outcomes)):
            files[feed] = [tmp_path / f"{feed}.jsonl"]
            files[feed][0].write_text("\n".join(json.dumps(record) for _, record in events))
        return read_recording(configured(watched), files, None, True, lambda remark: None)

    return recording


def faults(recording):
    return [(fault.feed, fault.cause) for fault in (*recording.holes, *recording.gaps)]


@pytest.mark.parametrize("version", ["2", "3"])
def test_a_shadow_that_is_rejected_makes_no_hole_and_hides_none(read, version):
    def with_faults_in(broken, sound):
        return read(*scores(sound), *scores(broken, outside(FAULT)), *scores(broken, within(FAULT), risk=17))

    assert faults(with_faults_in(version, "1")) == []
    assert faults(with_faults_in("1", version)) == [("predictions", "rejected")]


def test_a_rejected_score_with_no_version_may_be_the_live_models(read):
    recording = read(*scores("1", outside(FAULT)), *scores(None, within(FAULT), risk=17))
    assert faults(recording) == [("predictions", "rejected")]


def test_nothing_waits_for_a_shadows_producer(read):
    def silent(*predictions):
        recording = read(*predictions)
        return [gap.source for gap in gaps_in(configured(TRIAL), recording.profiles, recording.now)]

    assert silent(*scores("1", producer="north"), *scores("2", outside(FAULT), producer="lab")) == []
    assert silent(*scores("1", outside(FAULT), producer="north"), *scores("2", producer="north")) == ["north"]


@pytest.mark.parametrize(("stopping", "going_on", "is_watched"), [("1", "2", False), ("2", "1", True)])
def test_a_monitor_is_not_watched_just_when_its_own_version_stops(stopping, going_on, is_watched):
    events = [
        *scores(stopping, HOURS[:360]),
        *scores(going_on),
        *(outcome(h + 1, f"p{h}") for h in HOURS[::5]),
    ]
    (status,) = replayed(configured(TRIAL), events, micros_at(HOURS[-1]))["monitors"]
    assert ("not_watched" not in [warning["kind"] for warning in status["warnings"]]) == is_watched


def test_a_challengers_rows_are_counted_as_read_and_the_live_count_is_the_same_without_them(read):
    alone = read(*scores("1"))
    beside = read(*scores("1"), *scores("2", within(FAULT)), *scores("3", HOURS[:5]))
    account = beside.feeds[0]
    assert account.counted == len(HOURS) + len(within(FAULT))
    assert account.details == {"events whose model or version is not listed": 5}
    assert beside.counts.of("predictions", ["listed"]) == alone.counts.of("predictions", ["listed"])
    assert faults(beside) == []


@pytest.mark.parametrize(
    ("watched", "later", "is_said"),
    [
        ({}, {"model_version": "2"}, True),
        ({}, {"model": "rival"}, True),
        ({}, {}, False),
        ({}, {"model_version": None}, False),
        ({"version": "1"}, {"model_version": "2"}, False),
        ({"challengers": [{"name": "next", "model": "rival"}]}, {"model": "rival"}, False),
    ],
)
def test_scores_that_are_lost_to_a_shadow_with_their_ids_are_pointed_out(read, watched, later, is_said):
    live = [(feed, record | {"event_id": record["time"]}) for feed, record in scores("1", HOURS[:40])]
    again = [(feed, record | {"recorded_at": record["time"], "risk": 0.5} | later) for feed, record in live]
    recording = read(*live, *again, watched=monitor(treatment={"codes": []}, **watched))
    assert any(warning.startswith("40 scores were replaced") for warning in recording.warnings) == is_said


def test_a_column_that_only_another_version_has_is_missed(read):
    recording = read(*scores("1"), *scores("2", unit="A"), watched=TRIAL | {"groups": ["unit"]})
    assert any(
        "No score of sepsis (version 1) has a value for the group unit" in w for w in recording.warnings
    )


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({}, "No score of sepsis has `hidden` true"),
        ({"hidden": "control"}, "In 3 score(s)"),
        ({"hidden": 1}, ""),
    ],
)
def test_a_hold_out_whose_arms_cannot_be_read_is_pointed_out(read, fields, said):
    watched = monitor(treatment={"codes": []}, hold_out={"share": 0.1})
    recording = read(*scores("1", HOURS[3:]), *scores("1", HOURS[:3], **fields), watched=watched)
    assert [warning[: len(said)] for warning in recording.warnings] == [said] * bool(said)


def unmatched(watched, *events):
    config = configured(watched)
    profiles = {"predictions": profiles_of(config, events)["predictions"]}
    found = code_warnings(Rules.of(config.monitors[0]), profiles, config.feeds, is_watched=True)
    return {
        warning.kind: warning_in_words(warning, Subject.of(config.monitors[0], config)) for warning in found
    }


def test_a_version_that_matches_no_score_is_shown_with_those_seen_unless_they_may_be_ids():
    ids = [event for hour in range(5) for event in scores(f"MRN{hour}", [hour])]
    found = unmatched(TRIAL, *scores("v1", range(3)), *scores(None, [0]), *scores("2", [0]), *ids)
    assert found == {
        "unmatched_model": "None of the predictions has the model 'sepsis (version 1)'. "
        "Seen instead: 'sepsis (no version)', 'sepsis (version v1)'."
    }


@pytest.mark.parametrize(
    ("challenger", "sought", "seen"),
    [
        (NEXT, "'sepsis (version 2)'", "'sepsis (version 1)'"),
        ({"name": "next", "model": "v3"}, "'v3'", "'sepsis'"),
    ],
)
def test_a_challenger_with_no_score_is_named_once_the_live_model_has_some(challenger, sought, seen):
    watched = TRIAL | {"challengers": [challenger]}
    (message,) = unmatched(watched, *scores("1", range(3))).values()
    assert message.startswith("The challenger 'next' cannot be compared")
    assert message.endswith(f"the model {sought}. Seen: {seen}.")
    assert list(unmatched(watched)) == ["unmatched_model"]


RIVAL = monitor(challengers=[{"name": "next", "model": "rival"}])


def wide(live, rival):
    source = {"fields": {"risk": ["sepsis", "rival"]}, "risk_scale": "probability"}
    return source, {"patient_id": "a", "time": "2026-03-01T10:00:00Z", "sepsis": live, "rival": rival}


def hl7(live, rival):
    head = "MSH|^~\\&|A|B|C|D|20260301100000||ORU^R01|1|P|2.5\rPID|1||p1"
    results = (
        f"\rOBX|1|NM|{name}||{risk}||||||F|||20260301100000"
        for name, risk in (("sepsis", live), ("rival", rival))
    )
    return {"format": "hl7v2", "risk_scale": "probability"}, (head + "".join(results)).encode()


@pytest.mark.parametrize("record_of", [wide, hl7])
def test_a_challengers_faulty_score_does_not_cost_the_live_one_in_its_record(record_of):
    config = configured(RIVAL, inputs={"predictions": record_of(0, 0)[0]})
    topic = config.kafka.topics.feeds["predictions"]

    def models(live, rival):
        return [event.model for event in decode(config, topic, record_of(live, rival)[1])]

    assert models(0.2, 0.3) == ["sepsis", "rival"]
    assert models(0.2, 17) == ["sepsis"]
    assert "between 0 and 1" in refusal(config, topic, record_of(17, 0.3)[1])


def test_a_version_that_json_has_as_a_number_is_read_from_a_topic_as_from_a_file():
    config = configured(TRIAL)
    records = [record for version in (2.0, 2.1, 2) for _, record in scores(version, [0])]
    topic = config.kafka.topics.feeds["predictions"]
    assert [decode(config, topic, record)[0].model_version for record in records] == ["2", "2.1", "2"]
