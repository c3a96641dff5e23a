"""Which scorer a score is a fact of, and how its corrections find it."""

from itertools import permutations

import pytest

from calwatch.episodes.facts import Facts, among
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force, standing
from tests.ward import at, configured, facts_of, monitor, predicted

CHALLENGERS = [{"name": "next", "version": "2.*"}, {"name": "rival", "model": "rival"}]
CONFIG = configured(monitor(version="1", challengers=CHALLENGERS))
RULES = Rules.of(CONFIG.monitors[0])
NAMES = {RULES.model: "live"} | {code: name for name, code in RULES.challengers.items()}


def counted(*events):
    """The scorer and the risk of each score that counts, which must not depend on the order of arrival."""
    results = []
    for order in permutations(events):
        held = facts_of(CONFIG, [])
        for event in order:
            held = Facts.concat([held, facts_of(CONFIG, [event])])
            held = held[standing(held)]
        facts = in_force(held)
        scores = zip(facts.code.tolist(), facts.value.tolist(), strict=True)
        results.append(sorted((NAMES[code], risk) for code, risk in scores if code in NAMES))
    assert all(result == results[0] for result in results)
    return results[0]


def score(version, risk=0.2, recorded=None, **fields):
    return predicted(0, risk, model_version=version, recorded_at=recorded and at(recorded), **fields)


@pytest.mark.parametrize(
    ("version", "scorer"),
    [
        ("1", "live"),
        ("1.0", "live"),
        ("2", "next"),
        ("2.10", "next"),
        ("1.1", None),
        ("21", None),
        (None, None),
    ],
)
def test_a_score_goes_by_its_version_and_a_whole_number_may_have_been_a_float(version, scorer):
    assert counted(score(version)) == ([(scorer, 0.2)] if scorer else [])


@pytest.mark.parametrize(
    ("later", "left"),
    [
        ({"version": "1"}, [("live", 0.7)]),
        ({"version": "1", "patient": "b"}, [("live", 0.7)]),
        ({"version": "2.1"}, [("live", 0.2), ("next", 0.7)]),
        ({"version": "1", "model": "rival"}, [("live", 0.2), ("rival", 0.7)]),
        ({"version": "9"}, [("live", 0.2)]),
        ({"version": "1", "model": "unlisted"}, [("live", 0.2)]),
    ],
)
def test_a_later_score_with_the_live_scores_id_corrects_it_only_if_it_is_live_too(later, left):
    assert (
        counted(score("1", 0.2, 1, event_id="e"), score(risk=0.7, recorded=2, event_id="e", **later)) == left
    )


@pytest.mark.parametrize("event_id", [None, "e"])
@pytest.mark.parametrize(
    ("version", "left"),
    [(None, []), ("1", [("next", 0.3)]), ("2.1", [("live", 0.2)]), ("9", [("live", 0.2), ("next", 0.3)])],
)
def test_a_retraction_withdraws_the_version_that_it_names_or_else_all(version, left, event_id):
    scores = [score("1", event_id=event_id), score("2.1", 0.3, event_id=event_id)]
    assert counted(*scores, score(version, retracted=True, event_id=event_id)) == left


@pytest.mark.parametrize("is_retraction", [False, True])
@pytest.mark.parametrize(
    ("model", "version", "is_left"), [("rival", "2", True), ("rival", "9", True), ("unlisted", "2", False)]
)
def test_a_whole_models_score_gives_way_to_another_models_unless_that_has_a_challenger(
    model, version, is_left, is_retraction
):
    config = configured(monitor(challengers=[{"name": "next", "model": "rival", "version": "2"}]))
    later = score(version, 0.7, 2, event_id="e", model=model, retracted=is_retraction)
    facts = facts_of(config, [score("1", event_id="e"), later])
    assert (Rules.of(config.monitors[0]).model in in_force(facts[standing(facts)]).code.tolist()) == is_left


CONFIGS = [
    configured(),
    configured(monitor(challengers=CHALLENGERS[1:])),
    configured(monitor(), monitor(name="b", version="1"), monitor(name="c", version=["0", "1"])),
    configured(monitor(version="1")),
    CONFIG,
]


@pytest.mark.parametrize(("smaller", "larger"), [(0, 1), (0, 2), (3, 2), (3, 4)])
def test_a_live_fact_keeps_its_id_when_a_challenger_or_a_monitor_is_added(smaller, larger):
    before, after = (facts_of(CONFIGS[place], [score("1", event_id="e")]) for place in (smaller, larger))
    assert among(before.fingerprints(), after.fingerprints()).all()
    assert standing(after).all()
