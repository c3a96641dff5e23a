"""One id with very many events costs bounded work, and other patients get the same answers."""

import numpy as np
import pytest

from calwatch.episodes import explanation
from calwatch.episodes.fixed.join import join
from calwatch.episodes.rules import Rules
from calwatch.episodes.subjects import crowds
from calwatch.episodes.subjects.numbering import Subjects
from calwatch.events.times import NEVER
from tests.ward import configured, followed, monitor, outcome, predicted, standing_facts, treated

BY_ENCOUNTER = configured(monitor(join_on="encounter"))
RULES = Rules.of(BY_ENCOUNTER.monitors[0])


def crowded():
    """An id with an encounter a day, whose outcomes name none, beside an ordinary patient."""
    events = [predicted(24 * n, encounter_id=f"e{n}") for n in range(300)]
    events += [outcome(24 * n + 30) for n in range(0, 300, 3)]
    events += [treated(24 * n + 1, encounter_id=f"e{n}") for n in range(0, 300, 5)]
    events += [predicted(0, patient="b", encounter_id="x"), predicted(1, patient="b", encounter_id="y")]
    return standing_facts(BY_ENCOUNTER, [*events, outcome(5, "b")])


def test_the_pairs_of_an_ids_events_and_encounters_are_bounded(monkeypatch):
    facts = crowded()
    subjects = Subjects(facts[facts.code == RULES.model], by_encounter=True)
    assert len(subjects.matches(facts, facts.with_code(RULES.outcomes))[0]) == 30_002
    monkeypatch.setattr(crowds, "MOST_PAIRS", 1_000)
    assert len(subjects.matches(facts, facts.with_code(RULES.outcomes))[0]) <= 1_002


def test_the_bound_changes_no_episode_while_it_reaches_over_a_window(monkeypatch):
    facts = crowded()
    whole = join(facts, RULES, NEVER)
    monkeypatch.setattr(crowds, "MOST_PAIRS", 1_000)
    bounded = join(facts, RULES, NEVER)
    assert whole.outcome.sum() > 200
    assert all(np.array_equal(column, vars(bounded)[name]) for name, column in vars(whole).items())


def test_an_event_reaches_the_encounter_that_it_names_however_many_began_since(monkeypatch):
    monkeypatch.setattr(crowds, "MOST_PAIRS", 4)
    events = [predicted(n, encounter_id=f"e{n}") for n in range(30)]
    facts = standing_facts(BY_ENCOUNTER, [*events, outcome(40, encounter_id="e0")])
    assert join(facts, RULES, NEVER).outcome.tolist() == [True] + [False] * 29


@pytest.mark.parametrize("settings", [monitor, followed])
def test_explain_shows_only_the_latest_episodes_and_the_ends_of_each_and_says_so(monkeypatch, settings):
    monkeypatch.setattr(explanation, "MOST_EPISODES", 2)
    monkeypatch.setattr(explanation, "MOST_EVENTS", 8)
    config = configured(settings())
    facts = standing_facts(config, [predicted(200 * stay + n) for stay in range(5) for n in range(10)])
    first, last = Rules.of(config.monitors[0]).follow_up.explain(facts, NEVER, lambda episode: None)
    assert first.events[0].event == "3 earlier episodes"
    score = "prediction, risk 0.2"
    assert [event.event for event in last.events] == [score, score, "6 more events", score, score]
    assert last.events[-1].time == "2024-04-03T17:00:00Z"
