"""Four models that must not show as sound, from their events to Alertmanager."""

from tests.deploy.stack import monitoring
from tests.faults.trial import wait_for_status
from tests.monitoring.clinics import from_day, kinds, times, visits, watching
from tests.servers.sending import send_events
from tests.ward import micros_at, replayed

DAYS = 260
SPOILT = {
    "stopped": from_day(DAYS - 150, lambda visit: None),
    "blank": from_day(DAYS - 180, lambda visit: visit._replace(fields={})),
    "biased": times(2.2),
    "stuck": from_day(DAYS - 25, lambda visit: visit._replace(risk=0.01)),
    "sound": lambda visit: visit,
}


def test_each_ends_in_its_warning_and_reaches_the_right_receiver(site):
    monitors = [watching(name, covariates=["age"], grace="5d", owner=f"the {name} lead") for name in SPOILT]
    monitors[3]["outcome"]["window"] = "30d"
    events = [
        e
        for n, (name, spoil) in enumerate(SPOILT.items())
        for e in visits(DAYS, 8, model=name, seed=n, spoil=spoil)
    ]
    worker = site.configure(monitors).serve()
    send_events(site.config, events, micros_at(24 * DAYS))
    expected = replayed(site.config, events, micros_at(24 * DAYS))
    wait_for_status(site, expected)
    statuses = {status["name"]: status for status in expected["monitors"]}
    assert {name: kinds(status) for name, status in statuses.items()} == {
        "stopped": ["not_watched"],
        "blank": ["not_watched"],
        "biased": ["miscalibrated"],
        "stuck": ["scores_shifted"],
        "sound": [],
    }
    assert [name for name, status in statuses.items() if status["verdict"]["kind"] == "quiet"] == ["sound"]
    assert sorted(alarm["monitor"] for alarm in site.read("alarms", at_least=2)) == ["blank", "stopped"]

    with monitoring(site) as stack:

        def delivered():
            names = ("CalwatchNotWatched", "CalwatchMiscalibrated", "CalwatchScoresShifted")
            alerts = {alert["labels"]["monitor"]: alert for name in names for alert in stack.delivered(name)}
            return len(alerts) >= 4 and alerts

        alerts = site.eventually(delivered, "four alerts")
    paths = {name: alert["path"] for name, alert in alerts.items()}
    assert paths == {"stopped": "/page", "blank": "/page", "biased": "/ticket", "stuck": "/ticket"}
    for name, alert in alerts.items():
        said = alert["annotations"]
        assert said["summary"] == f"{name}: {statuses[name]['verdict']['sentence']}"
        assert (said["owner"], said["link"]) == (f"the {name} lead", f"{worker.url}/monitor?name={name}")
