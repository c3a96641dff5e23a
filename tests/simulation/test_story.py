import pytest

from calwatch.simulation import story

EVENTS = [record for _, record in story.events(1_000)]
SCORES = [record for record in EVENTS if record.get("model") == "sepsis-48h"]


def test_lactate_is_lost_when_the_decay_starts():
    decay_starts = story.DATES.decay_starts.isoformat()
    with_lactate = [record["time"] for record in SCORES if "lactate" in record["covariates"]]
    early = [record for record in SCORES if record["time"] < decay_starts]
    assert max(with_lactate) < decay_starts < SCORES[-1]["time"]
    assert len(with_lactate) / len(early) == pytest.approx(0.9, abs=0.05)


def test_version_2_takes_over_when_the_fix_goes_live():
    goes_live = story.FIX_GOES_LIVE.isoformat()
    found = {(record["model_version"], record["time"] >= goes_live) for record in SCORES}
    assert found == {("1", False), ("2", True)}


def test_no_event_comes_after_the_last_heartbeat():
    assert max(record["time"] for record in EVENTS) < story.END.isoformat()
