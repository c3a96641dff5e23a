"""A simulated hospital's events, sent to a site piece by piece, with `replay` as the yardstick."""

from dataclasses import dataclass, replace
from datetime import UTC
from functools import cache

from calwatch.events.times import to_micros
from calwatch.simulation import hospital
from calwatch.stream.admin.reader import Reader
from calwatch.stream.kafka.publish import publish
from tests.ward import columns, configured, replayed

END = to_micros(hospital.END, UTC)
# Short periods, so that a small hospital passes through several, and a long grace, so that sending is quick.
_COUNTED = {"grace": "10d", "chart": {"baseline": 200, "horizon": 900, "batch": 20, "sequences": 2000}}
_TIMED = {"grace": "10d", "chart": {"baseline": "90d", "horizon": "250d", "batch": "5d", "sequences": 2000}}
PRODUCERS = ("north", "south", "east")
# With sepsis scored once, every release can watch the hospital.
SCORED_ONCE = (replace(hospital.PATHWAYS[0], treatment_hours=6, mean_logit=-1.9), hospital.PATHWAYS[1])
MONITORS = [monitor | _COUNTED for monitor in hospital.monitors(SCORED_ONCE)]


@dataclass(frozen=True, eq=False)
class Scenario:
    """Hashed by identity, so that `yardstick` replays each one once."""

    monitors: list
    events: list


@cache
def hospital_scenario(admissions=2_500):
    return Scenario(MONITORS, list(hospital.events(admissions, pathways=SCORED_ONCE)))


@cache
def rescoring_scenario(admissions=2_500):
    """The demo's hospital, as three producers, with its rescored model under both kinds of follow-up."""
    continuous, fixed = hospital.monitors()
    monitors = [continuous | _TIMED, fixed | _COUNTED, MONITORS[0] | {"name": "sepsis-fixed"}]
    return Scenario(monitors, list(hospital.events(admissions, producers=PRODUCERS)))


@cache
def yardstick(scenario, key):
    expected = replayed(configured(*scenario.monitors, pseudonym_key=key), scenario.events, END)
    assert expected["monitors"][0]["alarms"], "a trial with no alarm proves too little"
    return expected


class Trial:
    def __init__(self, site, scenario=None, kafka=(), **settings):
        scenario = scenario or rescoring_scenario()
        self.site = site.configure(
            scenario.monitors, kafka={"session_timeout": "4s", **dict(kafka)}, **settings
        )
        self.config, self.events, self.sent = site.config, scenario.events, 0
        self.expected = yardstick(scenario, self.config.key)

    def take(self, share):
        """The events that have not been taken yet, up to a share of all."""
        start, self.sent = self.sent, round(share * len(self.events))
        return self.events[start : self.sent]

    def send(self, share):
        publish(self.config, columns(self.config, self.take(share)))

    def end(self):
        publish(self.config, columns(self.config, self.take(1)), END)

    def closed(self):
        """How many episodes have closed."""
        return sum(
            n for m in self.site.status()["monitors"] for fate, n in m["episodes"].items() if fate != "open"
        )

    def wait_for_progress(self, beyond=0):
        return self.site.eventually(
            lambda: (closed := self.closed()) > beyond and closed, "episodes to close"
        )

    def check_so_far(self):
        """Each chart, as Redis has it now, must be the start of replay's."""
        status = Reader(self.site.redis, self.config).status(charts=True).model_dump(mode="json")
        for monitor, expected in zip(status["monitors"], self.expected["monitors"], strict=True):
            assert monitor["chart"] == expected["chart"][: len(monitor["chart"])]

    def check(self, dead_letters=0):
        """The whole status must become replay's, and the alarm topic must hold replay's alarms."""

        def same():
            assert self.site.status() == self.expected
            published = [alarm for alarm in self.site.read("alarms") if alarm["kind"] == "calibration"]
            expected = [alarm for monitor in self.expected["monitors"] for alarm in monitor["alarms"]]
            assert all(alarm in expected for alarm in published)
            assert {alarm["alarm_id"] for alarm in published} == {alarm["alarm_id"] for alarm in expected}
            return True

        self.site.eventually(same, "replay's result")
        assert len(self.site.read("dead_letters", at_least=dead_letters)) == dead_letters

    def finish(self, dead_letters=0):
        self.end()
        self.check(dead_letters)
