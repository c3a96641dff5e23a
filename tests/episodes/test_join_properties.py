import hashlib
import hmac
from datetime import datetime, timedelta

from hypothesis import given, settings
from hypothesis import strategies as st

from calwatch.episodes.fates import Fate
from calwatch.episodes.fixed.join import join
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.times import from_micros
from tests.episodes import stories
from tests.ward import START, configured, micros_at, standing_facts

NOW = 110
quick = settings(derandomize=True, database=None, deadline=None, max_examples=150)


def product_join(config, events):
    rules = Rules.of(config.monitors[0])
    episodes = join(in_force(standing_facts(config, events)), rules, micros_at(NOW) - rules.closes_after)
    fates = [Fate(fate).name for fate in episodes.fate]
    return list(zip(map(from_micros, episodes.time), episodes.risk, fates, episodes.outcome, strict=True))


def literal_join(monitor, events):
    """The rules of docs/reference/episodes.md, one episode at a time."""
    rows = []
    for feed, record in events:
        if (row := {**record, "feed": feed, "time": datetime.fromisoformat(record["time"])}) not in rows:
            rows.append(row)

    def encounter(row):
        return row["encounter_id"] if monitor.join_on == "encounter" else None

    def between(prediction, feed, start, end):
        return [
            row
            for row in rows
            if (row["feed"], row["patient_id"]) == (feed, prediction["patient_id"])
            and start <= row["time"] <= end
            if encounter(row) == encounter(prediction) or None in (encounter(row), encounter(prediction))
        ]

    treatment, outcome, ends, episodes = monitor.treatment, monitor.outcome, {}, []
    for prediction in sorted(
        (r for r in rows if r["feed"] == "predictions"), key=lambda r: (r["time"], r["risk"])
    ):
        t0, subject = prediction["time"], (prediction["patient_id"], encounter(prediction))
        if subject in ends and t0 <= ends[subject]:
            continue
        end = ends[subject] = t0 + outcome.window
        left = [
            row["time"]
            for row in between(prediction, "outcomes", t0, end)
            if row["occurred"] and row["code"] == "discharge"
        ]
        onsets = [
            row["time"]
            for row in between(prediction, "outcomes", t0 - outcome.lookback, min([end, *left]))
            if row["occurred"] and row["code"] == "sepsis"
        ]
        doses = [
            row["code"]
            for row in between(
                prediction,
                "treatments",
                t0 - treatment.lookback,
                min([t0 + treatment.window, *onsets, *left]),
            )
            if row["given"] and row["code"] in treatment.codes
        ]
        ruled_out = any(
            not row["occurred"] and row["code"] == "sepsis"
            for row in between(prediction, "outcomes", t0, end + monitor.grace)
        )
        if end + monitor.grace > START + timedelta(hours=NOW):
            fate = "open"
        elif onsets and min(onsets) < t0 + outcome.starts:
            fate = "early_outcome"
        elif len(set(doses) if treatment.distinct else doses) >= treatment.min_count:
            fate = "treated"
        elif left and not onsets and outcome.if_ended == "exclude":
            fate = "censored"
        elif not (onsets or ruled_out or left) and outcome.if_missing == "exclude":
            fate = "no_outcome"
        else:
            fate = "incomplete" if monitor.covariates and not prediction["covariates"] else "monitored"
        pseudonym = hmac.new(b"key", prediction["patient_id"].encode(), hashlib.sha256).hexdigest()
        episodes.append((t0, pseudonym, prediction["risk"], fate, bool(onsets)))
    return [(t0, risk, fate, positive) for t0, _, risk, fate, positive in sorted(episodes)]


@quick
@given(stories.monitors, stories.events)
def test_the_join_follows_the_written_rules(monitor, events):
    # The rules do not say which of a patient's predictions with one time and one risk comes first.
    predictions = {(r["patient_id"], r["time"], r["risk"]): (f, r) for f, r in events if f == "predictions"}
    events = [*predictions.values(), *(event for event in events if event[0] != "predictions")]
    # Episodes of one instant are in the order of their pseudonyms for a period chart only.
    period = configured(monitor | {"chart": {"method": "combined"}})
    expected = literal_join(period.monitors[0], events)
    assert product_join(period, events) == expected
    found = product_join(configured(monitor | {"chart": {}}), events)
    assert [row[0] for row in found] == [row[0] for row in expected]
    assert sorted(found) == sorted(expected)


@quick
@given(stories.monitors, stories.events, stories.versions, st.randoms(use_true_random=False))
def test_duplicates_and_order_change_nothing(monitor, events, versions, random):
    config, events = configured(monitor), events + versions
    noisy = events + random.choices(events, k=10)
    random.shuffle(noisy)
    assert product_join(config, noisy) == product_join(config, events)
