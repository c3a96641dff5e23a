"""A hospital with something of everything for the page to show, and HTML wherever a user can write."""

from datetime import UTC, datetime, timedelta
from functools import cache

from calwatch.config import Config
from calwatch.episodes.episode import Episodes
from calwatch.episodes.rules import Rules
from calwatch.errors import ServiceError
from calwatch.events.alarm_steps import Acknowledgement, RaisedAlarm
from calwatch.events.health import FeedHealth, Health
from calwatch.events.status import Action, Status
from calwatch.findings.feed_warnings import CodesNeverSeen
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.status import OwnStatus
from calwatch.monitoring.verdicts.reporting import Surroundings, full_status
from tests.monitoring import clinics
from tests.monitoring.wards import assessed, ward
from tests.monitoring.wards import config as monitor_config
from tests.ward import configured, micros_at, replayed

MONITOR = "sepsis <script>document.title='run'</script> & \"ward\" {{ 7 * 7 }}"
SUBGROUP = "<img src=x onerror=document.title='run'> ICU"
NOTE = "</q><b>Recalibrating</b> with <a href='/elsewhere'>the vendor</a>"
VERSION = "4.2 <u>beta</u>"
PERSON = "<i>on call</i>"
NOW = datetime(2025, 1, 2, 3, 4, tzinfo=UTC)


def watched(config, *stretches, **around):
    """The status of a monitor that took these episodes, with a restart between one stretch and the next."""
    watch, points = RunningMonitor(config), []
    for index, episodes in enumerate(stretches):
        if index:
            points += watch.restart(int(episodes.time[0])).points
        points += watch.update(episodes).points
    around = Surroundings(chart=points, **around)
    status = assessed(watch, Episodes.concat(stretches)) if stretches else watch.status()
    return full_status(status, around, Rules.of(config), Config(monitors=[config]))


def judged(status, config, min_cell=10):
    """The same status with its verdict made anew, after a test has changed it."""
    own = OwnStatus(**dict(status) | {"warnings": []})
    around = Surroundings(chart=status.chart, history=status.history)
    return full_status(own, around, Rules.of(config), Config(monitors=[config], min_cell=min_cell))


def feed(name, **figures):
    quiet = {"topic": f"calwatch.{name}", "clock": NOW, "silent_seconds": 3, "stalled": False, "lag": 0}
    counts = {"events": 1234, "ignored": 5, "rejected": 2, "late": 1, "leaps": 0}
    return FeedHealth(feed=name, **quiet | counts | figures)


def health(**outcomes):
    feeds = [feed("predictions"), feed("treatments"), feed("outcomes", **outcomes)]
    taken = Acknowledgement(at=NOW, by=PERSON, note=NOTE)
    alarm = RaisedAlarm.of(hospital()[0].monitors[1].raised_alarm, NOW).model_copy(
        update={"acknowledged": taken}
    )
    return Health(feeds=feeds, unsent=0, backlog=0, alarms=[alarm])


@cache
def hospital():
    """A quiet monitor, one that has alarmed, been restarted and alarmed again, and one with no patients."""
    chart = {"baseline": 400, "horizon": 1200, "sequences": 6000}
    quiet = monitor_config(name="falls", chart=chart)
    twice = monitor_config(
        name=MONITOR,
        chart=chart,
        owner=PERSON,
        threshold=0.3,
        subgroups=[{"name": SUBGROUP, "where": {"unit": "icu"}}],
    )
    empty = monitor_config(name="readmission-" + "x" * 100)

    first, second = ward(1500, change=900, treated=0.2), ward(3000, seed=1, change=2500, treated=0.2)[1500:]
    alarmed = watched(twice, first, second)
    old, new = (alarm.alarm_id for alarm in alarmed.alarms)
    history = [
        Action(action="ack", at=NOW - timedelta(days=9), by="quality team", alarm_id=old),
        Action(action="restart", at=NOW - timedelta(days=8), by="quality team", alarm_id=old, since=NOW),
        Action(action="ack", at=NOW, by=PERSON, note=NOTE, alarm_id=new),
    ]
    unmatched = CodesNeverSeen(
        kind="unmatched_model",
        feed="predictions",
        codes=["<u>risk-1</u>"],
        seen_instead=[],
        is_feed_empty=False,
    )
    monitors = [
        watched(quiet, ward(2600, seed=2, treated=0.2)),
        alarmed.model_copy(update={"history": history}),
        watched(empty, other_warnings=[unmatched]),
    ]
    return Status(monitors=monitors), Config(monitors=(quiet, twice, empty))


@cache
def network(version=VERSION, **chart):
    """Forty monitors, of which six need someone. The first has a new version, and a threshold.

    Any keys of `chart` replace the clinics' own.
    """

    def renewed(visit):
        visit = visit._replace(fields=visit.fields | {"model_version": version if visit.day > 120 else "4.1"})
        return clinics.from_day(120, lambda visit: visit._replace(risk=visit.risk / 2))(visit)

    spoilt = {
        "sepsis": renewed,
        "aki": clinics.from_day(100, clinics.times(0.4)),
        "readmission": clinics.from_day(90, lambda visit: None),
        "delirium": clinics.times(1.4),
        "falls": clinics.from_day(195, lambda visit: visit._replace(risk=0.01)),
        "mortality": clinics.from_day(150, lambda visit: visit._replace(fields={})),
        "bleeding": lambda visit: visit,
    }
    keys = {
        "covariates": ["age"],
        "threshold": 0.2,
        "subgroups": [{"name": "over 65", "where": {"age": {"min": 65}}}],
    }
    if chart:
        keys["chart"] = chart
    monitors = [clinics.watching(name, owner=f"the {name} committee", **keys) for name in spoilt]
    events = [
        e
        for n, (name, f) in enumerate(spoilt.items())
        for e in clinics.visits(200, 15, model=name, seed=n, spoil=f)
    ]
    *urgent, sound = Status.model_validate(
        replayed(configured(*monitors), events, micros_at(24 * 200))
    ).monitors
    names = [f"{kind}-{site}" for kind in ("bleeding", "pressure-injury") for site in range(1, 18)]
    status = Status(monitors=[*(sound.model_copy(update={"name": name}) for name in names), *urgent])
    return status, configured(*monitors[:-1], *(monitors[-1] | {"name": name} for name in names))


class Shelf:
    """A `StatusSource` that gives what the test has put on it."""

    def __init__(self):
        self.monitors, self.pipeline = hospital()[0], health()
        self.failure = self.unready = None

    def status(self, *, charts, only=None):
        if self.failure:
            raise self.failure
        return Status(monitors=[each for each in self.monitors.monitors if only in (None, each.name)])

    def status_json(self):
        return self.status(charts=True).model_dump_json()

    def health(self):
        return self.pipeline

    def records(self, span=None):
        return []

    def alive(self):
        return None

    def ready(self):
        return self.unready

    def lose_the_store(self):
        self.failure = ServiceError("cannot reach Redis")
