"""Which scorer a score is a fact of, and how its corrections find it."""

from itertools import permutations

import pytest

from calwatch.episodes.facts import Facts, among
from calwatch.episodes.rules import Rules
from calwatch.episodes.selection import Selection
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


@pytest.mark.parametrize("before", ["1", "2.1", "9", None])
@pytest.mark.parametrize(
    ("after", "left"),
    [
        ({"version": "1"}, [("live", 0.7)]),
        ({"version": "2.1"}, [("next", 0.7)]),
        ({"version": "1", "model": "rival", "patient": "b"}, [("rival", 0.7)]),
        ({"version": "9"}, []),
        ({"version": None}, []),
        ({"version": None, "retracted": True}, []),
        ({"version": "9", "retracted": True}, []),
    ],
)
def test_a_correction_replaces_a_score_whichever_versions_the_two_name(before, after, left):
    assert counted(score(before, event_id="e"), score(risk=0.7, recorded=2, event_id="e", **after)) == left


@pytest.mark.parametrize(("version", "left"), [(None, []), ("1", [("next", 0.3)]), ("2.1", [("live", 0.2)])])
def test_a_retraction_with_no_id_withdraws_the_version_that_it_names_or_else_all(version, left):
    assert counted(score("1"), score("2.1", 0.3), score(version, retracted=True)) == left


def test_a_challenger_that_repeats_the_live_scores_id_does_not_displace_it():
    scores = [
        score("1", event_id="e"),
        score("2.1", 0.3, event_id="e"),
        score("1", 0.4, event_id="e", model="rival"),
    ]
    assert counted(*scores) == [("live", 0.2), ("next", 0.3), ("rival", 0.4)]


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


@pytest.mark.parametrize("earlier", CONFIGS)
@pytest.mark.parametrize("later", CONFIGS)
def test_a_stored_score_is_withdrawn_whatever_the_configuration_has_become(earlier, later):
    stored = facts_of(earlier, [score("1", event_id="e")])
    retraction = facts_of(later, [score("9", event_id="e", retracted=True, model="other")])
    both = Facts.concat([stored, retraction])
    assert not len(in_force(both[standing(both)]))
    # The service finds the stored fact by its id, which it need do only for the scores that are still read.
    still_read = stored[among(stored.code, facts_of(later, [score("1")]).code)]
    assert among(still_read.event_id, Selection(later).scorers.ids_of_rivals(retraction).ravel()).all()
