"""Whatever stage a monitor was saved in, it goes on exactly as the release that saved it did."""

import pickle
from unittest.mock import ANY

import pytest

from tests.upgrades import lives
from tests.upgrades.stored import holds

FROM_RESULTS = {"bands", "treated", "levels", "no_level", "measures", "comparison"}


@pytest.fixture(scope="module")
def as_released(release, tmp_path_factory):
    file = tmp_path_factory.mktemp("lives") / "lives.pickle"
    release.python(lives.__file__, file)
    return pickle.loads(file.read_bytes())


def without_mixed(warnings):
    return [warning for warning in warnings if warning["kind"] != "mixed_predictions"]


@pytest.mark.parametrize(("live", "name"), lives.CASES)
def test_a_saved_monitor_goes_on_exactly_as_it_would_have(as_released, live, name):
    stages = as_released[live.__name__, name]
    for first, (saved, _) in enumerate(stages):
        # From the start it is run to the end, and from elsewhere far enough to cross a period or a restart.
        expected = [result for _, result in stages[first : first + 3 if first else None]]
        # These come from the results, which a saved monitor does not hold.
        for status in (each for result in expected for each in result if "bands" in (each or ())):
            status |= dict.fromkeys(status.keys() & FROM_RESULTS, ANY)
            # These lives have too few labels among their risks to be warned of now.
            status["warnings"] = without_mixed(status["warnings"])
        found = [result for _, (_, result) in zip(expected, live(name, first, saved), strict=False)]
        for status in (each for result in found for each in result if "bands" in (each or ())):
            status["warnings"] = without_mixed(status["warnings"])
        assert holds(found, expected, tolerance=0), f"saved after {lives.ENDS[first]} episodes"


def test_the_lives_pass_through_every_stage(as_released):
    statuses = [result[1] for (way, _), life in as_released.items() if "service" in way for _, result in life]
    assert {status["state"] for status in statuses} == {"baseline", "monitoring", "alarmed", "failed"}
    assert {period["ended"] for s in statuses for period in s["periods"]} == {
        "quiet",
        "alarmed",
        "restarted",
        "failed",
    }
    waits = " ".join(status["waiting"] or "" for status in statuses)
    assert "fewer than 10" in waits and "only counted until a restart" in waits
    assert "unseen_category" in {w["kind"] for s in statuses for w in s["warnings"]}
