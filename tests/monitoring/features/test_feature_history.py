"""The daily sums of features depend on the scores alone, and are bounded."""

from dataclasses import replace

import numpy as np
import pytest

from calwatch.episodes.results.descriptions import describe
from calwatch.events.coded import Coded
from calwatch.events.features import FeatureTable
from calwatch.events.times import DAY
from calwatch.monitoring.features import history as history_module
from calwatch.monitoring.features.blocks import EVERYONE, MOST_KEYS, NEW_PATIENTS, PATIENTS, FeatureBlock
from calwatch.monitoring.features.history import FeatureHistory
from calwatch.monitoring.features.patient_days import EarlierScores
from tests.monitoring.features.wards import FIRST_DAY, RULES, hospital, rules_of

DAYS = range(FIRST_DAY, FIRST_DAY + 12)
SCORES = hospital(1, len(DAYS), 40, stay=3)
FACTS = SCORES.facts()


def stored(history):
    return [block.to_bytes() for block in history.blocks(DAYS)]


def counted(*parts, rules=RULES):
    history = FeatureHistory()
    for part in parts:
        history.add(part, rules)
        history.blocks(DAYS)
    return history


def test_neither_the_order_of_scores_nor_their_batches_matter(monkeypatch):
    shuffled = FACTS[np.random.default_rng(0).permutation(len(FACTS))]
    parts = [shuffled[shuffled.patient % 3 == rest] for rest in (2, 0, 1)]
    whole = stored(counted(FACTS))
    assert stored(counted(*parts)) == whole

    monkeypatch.setattr(history_module, "_MOST_WAITING_CELLS", 100)
    monkeypatch.setattr(history_module, "_WORTH_SUMMING", 10)
    monkeypatch.setattr(history_module, "MOST_ROWS", 7)
    history = FeatureHistory()
    for part in parts:
        history.add(part, RULES)
    assert stored(history) == whole


def test_a_score_can_be_taken_back_from_stored_blocks():
    blocks = {day: block.to_bytes() for day, block in counted(FACTS).changed.items()}
    history = FeatureHistory(lambda days: [FeatureBlock.from_bytes(blocks[day]) for day in days])
    own = FACTS[FACTS.patient == FACTS.patient[len(FACTS) // 2]]
    history.add(own, RULES, sign=-1)
    history.add(own[1:], RULES)
    assert set(history.changed) == set(own.time // DAY)
    assert stored(history) == stored(counted(FACTS[FACTS.time != own.time[0]]))


def test_a_patient_counts_once_a_day_by_their_first_score():
    later = replace(FACTS, time=FACTS.time + 1, features=FACTS.features[::-1])
    history = counted(FACTS.concat([later, FACTS]))
    assert stored(history) == stored(counted(FACTS))
    totals = sum(block.totals[0] for block in history.blocks(DAYS))
    assert (totals[PATIENTS], totals[NEW_PATIENTS]) == (len(FACTS), len(set(SCORES.patient)))


def test_of_two_scores_of_one_instant_the_same_counts_in_any_order():
    twins = replace(FACTS, features=FACTS.features[::-1])
    assert stored(counted(FACTS.concat([FACTS, twins]))) == stored(counted(FACTS.concat([twins, FACTS])))


def test_a_day_that_began_with_a_score_no_longer_at_hand_is_not_counted_again():
    history = FeatureHistory()
    history.add(replace(FACTS, time=FACTS.time + 1), RULES, earlier=EarlierScores(FACTS.patient, FACTS.time))
    assert not history.changed


def test_a_day_is_bounded_however_many_groups_and_features_come():
    facts = replace(FACTS[:300], patient=np.arange(300, dtype=np.uint64), time=np.full(300, FIRST_DAY * DAY))
    units = Coded.listed([{"unit": f"bed {number}"} for number in range(300)])
    names = [f"x{number}" for number in range(MOST_KEYS + 50)]
    facts = replace(
        facts,
        description=describe(Coded.repeated(None, 300), units, {"unit"}, set()),
        features=FeatureTable.of(dict.fromkeys(names, np.arange(300.0))),
    )
    history = counted(facts[150:], facts[:150])
    (block,) = history.changed.values()
    assert (len(block.labels), len(block.keys)) == (41, MOST_KEYS)
    assert (next(iter(block.labels)), block.totals[0, PATIENTS]) == (EVERYONE, 300)
    assert block.to_bytes() == counted(facts).changed[FIRST_DAY].to_bytes()


def test_a_monitor_with_no_features_keeps_nothing():
    assert not counted(FACTS, rules=rules_of(features=[])).changed


def test_an_error_of_the_store_is_noted_as_such():
    def load(days):
        raise ConnectionError

    history = FeatureHistory(load)
    with pytest.raises(ConnectionError) as raised:
        history.blocks(DAYS)
    assert history.failure is raised.value
