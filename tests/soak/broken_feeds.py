"""A hospital whose feeds have each of the common faults in turn, judged by its truth and by `replay`."""

import json
import math
import sys
from contextlib import closing
from dataclasses import replace

import numpy as np
from kafka import KafkaProducer

from calwatch.episodes.fates import Fate
from calwatch.events.times import DAY, to_micros
from calwatch.simulation.feeds.hospital import SendingHospital
from calwatch.simulation.feeds.incidents import INCIDENTS
from calwatch.simulation.feeds.records import START, day_of
from calwatch.stream.admin.reader import Reader
from calwatch.studies.feeds.replaying import ReadFeeds
from tests.faults.feeding import send_arrivals
from tests.faults.trial import wait_until_read
from tests.results.compare import row_differences

HOSPITAL = SendingHospital(
    patients=400,
    producers=("north", "south"),
    other_codes=0.5,
    chart=SendingHospital().chart | {"false_pages": 0.01},
)
# Thinning with no sign is left out, since it must page. Late coding comes last: see `_compare_with_replay`.
_SHUFFLED = [name for name in INCIDENTS if name not in ("thinning_with_no_sign", "late_coding")]
_FIRST_DAY = 35
_DAYS_APART = 35
_LONGEST_FAULT = 10
_DAYS_TO_TELL = 2
_DAYS_TO_RECOVER = 10
_OPEN_DAYS = 5
"""Episodes of the last so many days may be open in the service or in `replay`."""


def _draw_faults(chance):
    names = [*chance.sample(_SHUFFLED, len(_SHUFFLED)), "late_coding"]
    faults = {}
    for place, name in enumerate(names):
        start = _FIRST_DAY + _DAYS_APART * place + chance.uniform(0, 7)
        faults[name] = replace(INCIDENTS[name].fault, start=start, end=start + _LONGEST_FAULT)
    return faults


def _days_opened(results):
    return (results.opened - to_micros(START, START.tzinfo)) / DAY


def _left_out(results):
    """Return the first and the last day of each run of `uncovered` episodes, as a row for each run."""
    days = _days_opened(results)
    order = np.argsort(days)
    is_left_out = np.concatenate([[False], results.fate[order] == Fate.uncovered, [False]])
    edges = np.flatnonzero(np.diff(is_left_out)).reshape(-1, 2)
    return days[order][edges - [0, 1]]


class BrokenFeedsTrial:
    """It serves the soak as a `Trial` does."""

    def __init__(self, site, chance, kafka):
        self.site = site.configure([HOSPITAL.monitor()], kafka={"session_timeout": "4s", **kafka})
        self.config = site.config
        self._faults = _draw_faults(chance)
        self._late = self._faults["late_coding"]
        self._day = 0
        rng = np.random.default_rng(chance.getrandbits(64))
        whole = HOSPITAL.draw(rng, math.ceil(self._late.end + self._late.most_days) + 2 * _DAYS_TO_RECOVER)
        # The second hospital's patients are told by their ids, so they go before any id is lost.
        in_order = sorted(self._faults, key=lambda name: name != "second_hospital")
        self._history = whole.suffering(rng, *map(self._faults.get, in_order))
        for name, fault in self._faults.items():
            print(f"From day {fault.start:.1f}: {name}", file=sys.stderr)

    def send(self, share):
        last_day = round(share * self._history.days)
        # A fault of a server makes the site drop its own producer, perhaps while this is sending.
        with closing(KafkaProducer(bootstrap_servers=self.site.kafka.address)) as producer:
            send_arrivals(producer, self.site.topics, self._history, self._day, last_day)
        self._day = last_day

    def end(self):
        self.send(1)

    def wait_until_read(self):
        wait_until_read(self.site, self.config)

    def check_so_far(self):
        """No patient has been charted wrongly, but in the first days of a fault. Nothing paged as drift."""
        reader = self._reader()
        (monitor,) = reader.status(charts=False).monitors
        if not monitor.time:
            return
        results = reader.results(self.config.monitors[0]).rows
        starts = [fault.start for fault in self._faults.values()]
        for told, next_start in zip([0, *self._last_days_to_tell()], [*starts, math.inf], strict=True):
            misread = self._history.truth.between(told, next_start).misread(results)
            assert misread[1:] == (0, 0), f"from day {told:.1f} to {next_start:.1f}: {misread}"
        # Late coding has no sign at first, so it may page until its first records come.
        pages = [
            alarm["summary"]
            for alarm in self.site.alarms("calibration")
            if not self._is_due_to_lateness(alarm)
        ]
        assert pages == []

    def check(self, dead_letters=None):
        """In the end nothing is raised, only the faults have left gaps, and the results are `replay`'s."""
        self.wait_until_read()

        def is_done():
            reader = self._reader()
            (monitor,) = reader.status(charts=False).monitors
            assert reader.health().alarms == []
            return monitor.time and day_of(monitor.time) > self._history.days - _OPEN_DAYS

        self.site.eventually(is_done, "the last episodes to close, with no alarm raised")
        self.check_so_far()
        results = self._reader().results(self.config.monitors[0]).rows
        gaps = [gap["message"] for gap in self.site.status()["monitors"][0]["gaps"]]
        for first, last in _left_out(results):
            is_needed = any(self._may_leave_out(fault, first, last) for fault in self._faults.values())
            assert is_needed, f"days {first:.1f} to {last:.1f} are left out: {gaps}"
        differing = self._compare_with_replay(results)
        print(f"Against the truth: {self._history.truth.misread(results)}", file=sys.stderr)
        print(f"Episodes that only the service or only replay left out: {differing}", file=sys.stderr)

    def dead_letters(self):
        """Return the letters that no fault of a feed accounts for. Each bad record must have had one."""
        records = self._history.records
        is_bad = records["has_blank_time"] | (records["time"] > records["arrival"] + 1)
        rejected = [letter for letter in self.site.read("dead_letters") if letter["kind"] == "rejected"]
        of_times = [letter for letter in rejected if letter["reason"].startswith("time:")]
        assert len({json.dumps(letter) for letter in of_times}) == is_bad.sum()
        return [letter for letter in rejected if not letter["reason"].startswith("time:")]

    def _reader(self):
        return Reader(self.site.redis, self.config)

    def _last_days_to_tell(self):
        records = self._history.records
        first_late = records["arrival"][records["arrival"] > records["time"] + 1].min()
        signs = [first_late if fault is self._late else fault.start for fault in self._faults.values()]
        return [sign + _DAYS_TO_TELL for sign in signs]

    def _is_due_to_lateness(self, alarm):
        return self._late.start - HOSPITAL.window_days < day_of(alarm["time"]) < self._last_days_to_tell()[-1]

    def _may_leave_out(self, fault, first, last):
        end = fault.end + (fault.most_days if fault is self._late else 0)
        return fault.start - HOSPITAL.window_days - 1 < first and last < end + _DAYS_TO_RECOVER

    def _compare_with_replay(self, results):
        """Compare the episodes before the late coding, which files cannot show. Count those at a gap's edge.

        A record with no time is counted at the time of its neighbours, which are not the same on a partition
        as in a file. So the edges of a gap may differ, by less than a day.
        """
        replayed = ReadFeeds.of(HOSPITAL, self._history).replay().results.rows
        last_day = self._late.start - _OPEN_DAYS
        tables = [table[_days_opened(table) < last_day] for table in (results, replayed)]
        ours, theirs = (table[np.lexsort([table.first_risk, table.opened])] for table in tables)
        assert np.array_equal(ours.opened, theirs.opened)
        assert _left_out(ours).shape == _left_out(theirs).shape, (_left_out(ours), _left_out(theirs))
        assert np.allclose(_left_out(ours), _left_out(theirs), rtol=0, atol=1), (
            _left_out(ours),
            _left_out(theirs),
        )
        is_alike = (ours.fate == Fate.uncovered) == (theirs.fate == Fate.uncovered)
        assert row_differences(ours[is_alike], theirs[is_alike]) == []
        return int((~is_alike).sum())
