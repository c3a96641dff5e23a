"""A simulated hospital's events, sent to a site piece by piece, with `replay` as the yardstick."""

import random
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import UTC
from functools import cache, cached_property

from calwatch.events.times import to_micros
from calwatch.simulation import hospital
from calwatch.stream.admin.reader import Reader
from calwatch.stream.kafka.ends import Brokers
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.step import read_state
from tests.results.compare import replayed_results, result_differences
from tests.servers.sending import send_events
from tests.ward import configured, replayed

END = to_micros(hospital.END, UTC)
# Short periods, so that a small hospital passes through several, and a long grace, so that sending is quick.
_COUNTED = {"grace": "10d", "chart": {"baseline": 200, "horizon": 900, "batch": 20, "sequences": 2000}}
_TIMED = {"grace": "10d", "chart": {"baseline": "90d", "horizon": "250d", "batch": "10d", "sequences": 2000}}
PRODUCERS = ("north", "south", "east")
# With sepsis scored once, every release can watch the hospital.
SCORED_ONCE = (replace(hospital.PATHWAYS[0], treatment_hours=6, mean_logit=-1.9), hospital.PATHWAYS[1])
MONITORS = [monitor | _COUNTED for monitor in hospital.monitors(SCORED_ONCE)]
LOGGED = ["lactate", "pulse", "source"]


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


def with_logged_inputs(events):
    """The same events with the features `LOGGED` in each score. Lactate goes blank as the model decays."""
    rng = random.Random(0)

    def logged(score):
        has_lactate = score["time"] < f"{hospital.DECAY_STARTS:%Y-%m-%d}" and rng.random() < 0.9
        inputs = {
            "lactate": round(rng.lognormvariate(0.5, 0.4), 1) if has_lactate else None,
            "pulse": round(rng.gauss(88, 13)),
            "source": rng.choice(["Home", "Emergency"]),
        }
        return score | {"covariates": score.get("covariates", {}) | inputs}

    return [(feed, logged(record) if feed == "predictions" else record) for feed, record in events]


def with_trials(events):
    """The same events with every fifth patient held out, and a shadow model beside most scores."""
    found = []
    for feed, record in events:
        if feed != "predictions":
            found.append((feed, record))
            continue
        found.append((feed, record | {"hidden": record["patient_id"].endswith(("0", "5"))}))
        if "risk" in record and not record["patient_id"].endswith("7"):
            shadow = {key: record[key] for key in ("patient_id", "time", "producer") if key in record}
            found.append((feed, shadow | {"model": f"{record['model']}-next", "risk": record["risk"] / 2}))
    return found


def tried(monitor):
    """The same monitor with the challenger and the hold-out of `with_trials`."""
    challenger = {"name": "next", "model": f"{monitor['model']}-next"}
    return monitor | {"challengers": [challenger], "hold_out": {"share": 0.2}}


@cache
def yardstick(scenario, key):
    expected = replayed(configured(*scenario.monitors, pseudonym_key=key), scenario.events, END)
    assert expected["monitors"][0]["alarms"], "a trial with no alarm proves too little"
    return expected


@cache
def results_yardstick(scenario, key):
    return replayed_results(configured(*scenario.monitors, pseudonym_key=key), scenario.events, END)


def differences(found, expected, path=""):
    """Where two documents differ. Left to pytest, a status is too long to read."""
    if isinstance(found, dict) and isinstance(expected, dict):
        return [
            d
            for key in found | expected
            for d in differences(found.get(key), expected.get(key), f"{path}.{key}")
        ]
    if isinstance(found, list) and isinstance(expected, list) and len(found) == len(expected):
        return [
            d
            for n, pair in enumerate(zip(found, expected, strict=True))
            for d in differences(*pair, f"{path}[{n}]")
        ][:8]
    return [] if found == expected else [f"{path}: {found!s:.300} is not {expected!s:.300}"]


def differences_but_for_stalls(status, expected):
    """A feed stalls by the wall clock, once a test sends no more. Files give no verdict that says so."""
    if len(status["monitors"]) != len(expected["monitors"]):
        return differences(status, expected)
    monitors = [
        from_files | {"verdict": live["verdict"]} if "feed to go on." in str(live["verdict"]) else from_files
        for live, from_files in zip(status["monitors"], expected["monitors"], strict=True)
    ]
    return differences(status, expected | {"monitors": monitors})


def wait_for_status(site, expected):
    def same():
        if found := differences_but_for_stalls(site.status(), expected):
            raise AssertionError([*found, site.workers[-1].running and site.workers[-1].health()])
        return True

    site.eventually(same, "replay's result")


def wait_until_read(site, config):
    """Wait until the join has taken in every record that is on the input topics now."""
    with closing(Brokers(config.kafka)) as brokers:
        ends = brokers.ends(config.kafka.topics.inputs)

    def is_read():
        state = read_state(site.redis, Keys(site.group))
        return state and all(
            topic.topic_id == ends[name].topic_id and not topic.lag(ends[name].offsets)
            for name, topic in state.topics.items()
        )

    site.eventually(is_read, "the topics to be read")


class Trial:
    def __init__(self, site, scenario=None, kafka=(), **settings):
        scenario = scenario or rescoring_scenario()
        self.site = site.configure(
            scenario.monitors, kafka={"session_timeout": "4s", **dict(kafka)}, **settings
        )
        self.config, self.events, self.sent = site.config, scenario.events, 0
        self.has_resent = False
        self.expected = yardstick(scenario, self.config.key)
        self._scenario = scenario

    @cached_property
    def expected_results(self):
        return results_yardstick(self._scenario, self.config.key)

    def take(self, share):
        """The events that have not been taken yet, up to a share of all."""
        start, self.sent = self.sent, round(share * len(self.events))
        return self.events[start : self.sent]

    def send(self, share):
        self.send_these(self.take(share))

    def send_these(self, events):
        send_events(self.config, events)

    def resend(self, feed):
        """All that has been sent on a feed, as its producers would after their topic was lost."""
        self.has_resent = True
        self.send_these([event for event in self.events[: self.sent] if event[0] == feed])

    def wait_until_read(self):
        wait_until_read(self.site, self.config)

    def end(self):
        send_events(self.config, self.take(1), END)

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
        """The status, the results and the alarms on their topic must all become replay's."""

        def same():
            published = [alarm for alarm in self.site.read("alarms") if alarm["kind"] == "calibration"]
            expected = [alarm for monitor in self.expected["monitors"] for alarm in monitor["alarms"]]
            assert all(alarm in expected for alarm in published)
            assert {alarm["alarm_id"] for alarm in published} == {alarm["alarm_id"] for alarm in expected}
            return True

        wait_for_status(self.site, self.expected)
        self.check_results()
        self.site.eventually(same, "replay's alarms")
        assert dead_letters is None or len(self.dead_letters(dead_letters)) == dead_letters

    def check_results(self, monitors=None):
        reader = Reader(self.site.redis, self.config)

        def same():
            assert result_differences(reader, monitors or self.config.monitors, self.expected_results) == []
            return True

        self.site.eventually(same, "replay's results")

    def dead_letters(self, at_least=0):
        # Copies of events that are no longer held cannot be told from late ones.
        letters = self.site.read("dead_letters", at_least)
        return [each for each in letters if not (self.has_resent and each["kind"] == "late")]

    def finish(self, dead_letters=0):
        self.end()
        self.check(dead_letters)
