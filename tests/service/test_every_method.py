"""Each kind of chart, through a real worker that is replaced midway."""

from tests.faults.trial import MONITORS, Scenario, Trial, hospital_scenario

PLAIN = {**MONITORS[0], "covariates": [], "subgroups": []}
KINDS = {
    "bayes": {"chart": {"method": "bayes"}},
    "bayes-risk": {"chart": {"method": "bayes"}, "assumption": "constant_selection_bias"},
    "score-l2": {"chart": {"method": "score", "scale": "risk", "norm": "l2", "spending": {"power": 0.5}}},
    "stratified": {"chart": {"method": "score"}, "covariates": ["age", "unit"]},
    "retrained": {"chart": {"method": "score"}, "training_share": 0.3},
    "classifier": {"chart": {"method": "score"}, "model": "flag"},
    "spline": {"chart": {"curve": "spline", "tolerance": 1.2, "direction": "under_prediction"}},
}


def events_with_a_classifier():
    """The hospital's events, and a model `flag` that sends a label for each risk of the plain model."""
    for feed, record in hospital_scenario().events:
        yield feed, record
        if record.get("model") == PLAIN["model"]:
            flag = {"model": "flag", "label": int(record["risk"] > 0.2)}
            yield feed, {"patient_id": record["patient_id"], "time": record["time"], **flag}


def test_the_service_gives_the_chart_of_replay_for_every_kind(site):
    monitors = [
        {**PLAIN, **kind, "name": name, "chart": PLAIN["chart"] | kind["chart"]}
        for name, kind in KINDS.items()
    ]
    trial = Trial(site, Scenario(monitors, list(events_with_a_classifier())))
    assert all(monitor["chart"] for monitor in trial.expected["monitors"])

    first = site.serve()
    trial.send(0.5)
    site.eventually(lambda: all(monitor["chart"] for monitor in site.status()["monitors"]), "chart points")
    assert first.stop() == 0
    site.serve()
    trial.finish()

    alarms = site.read("alarms")
    assert {alarm["kind"] for alarm in alarms} == {"calibration"}
    assert "bayes" in {alarm["monitor"] for alarm in alarms}
