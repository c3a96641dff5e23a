"""Each kind of chart, through a real worker that is replaced midway."""

from calwatch.stream.publish import publish
from calwatch.studies import hospital
from tests.faults.trial import END, hospital_events
from tests.ward import columns, replayed

SIZES = {"baseline": 200, "horizon": 900, "batch": 20, "sequences": 2000}
KINDS = {
    "bayes": {"chart": {"method": "bayes"}},
    "bayes-risk": {"chart": {"method": "bayes"}, "assumption": "constant_selection_bias"},
    "score-l2": {"chart": {"method": "score", "scale": "risk", "norm": "l2", "spending": {"power": 0.5}}},
    "stratified": {"chart": {"method": "score"}, "covariates": ["age", "unit"]},
    "retrained": {"chart": {"method": "score"}, "training_share": 0.3},
    "classifier": {"chart": {"method": "score"}, "model": "flag"},
    "spline": {"chart": {"curve": "spline", "tolerance": 1.2, "direction": "under_prediction"}},
}


def events_with_a_classifier(model):
    """The hospital's events, and a model `flag` that sends a label for each of `model`'s risks."""
    for feed, record in hospital_events(2_500):
        yield feed, record
        if record.get("model") == model:
            label = int(record["risk"] > 0.2)
            yield (
                feed,
                {key: record[key] for key in ("patient_id", "time")} | {"model": "flag", "label": label},
            )


def test_the_service_gives_the_chart_of_replay_for_every_kind(site):
    plain = {**hospital.monitors()[0], "grace": "10d", "covariates": [], "subgroups": []}
    site.configure(
        [{**plain, **kind, "name": name, "chart": SIZES | kind["chart"]} for name, kind in KINDS.items()]
    )
    config, events = site.config, list(events_with_a_classifier(plain["model"]))
    expected = replayed(config, events, END)
    assert all(monitor["chart"] for monitor in expected["monitors"])

    first, half = site.serve(), len(events) // 2
    publish(config, columns(config, events[:half]))
    site.eventually(lambda: all(monitor["chart"] for monitor in site.status()["monitors"]), "chart points")
    assert first.stop() == 0
    site.serve()
    publish(config, columns(config, events[half:]), END)

    def same():
        assert site.status() == expected
        return True

    site.eventually(same, "replay's result")
    alarms = {alarm["alarm_id"]: alarm for monitor in expected["monitors"] for alarm in monitor["alarms"]}
    assert "bayes" in {alarm["monitor"] for alarm in alarms.values()}
    assert {alarm["alarm_id"]: alarm for alarm in site.read("alarms", at_least=len(alarms))} == alarms
