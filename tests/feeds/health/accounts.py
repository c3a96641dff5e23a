"""Draws the account of a hospital's feeds directly, so that the checks can be tried on many years."""

import numpy as np

from calwatch.events.inputs import FEEDS
from calwatch.events.times import DAY, HOUR
from calwatch.feeds.health.counts import FeedCounts, Series
from calwatch.feeds.health.judging import find_holes
from calwatch.feeds.profiles import FeedProfile
from tests.ward import configured, monitor

START = 19_723 * DAY
"""Monday, 1 January 2024."""
HOLIDAYS = (0, 88, 91, 147, 185, 245, 332, 358, 359, 360)


class Records:
    def __init__(self, times, patients):
        self.times = times
        self.patients = patients

    def __getitem__(self, rows):
        return Records(self.times[rows], self.patients[rows])

    def __len__(self):
        return len(self.times)


class Hospital:
    """One patient in ten has the outcome, within `window` days. Weekends and holidays are `rest` as busy."""

    def __init__(self, seed, outcomes_a_day=20, days=70, rest=0.6, window=2, codes=("sepsis",), **settings):
        self.random = np.random.default_rng(seed)
        self.days = days
        self.window = window
        self.rest = rest
        self.config = configured(
            monitor(outcome={"window": f"{window}d", "codes": list(codes)}), feeds={"outcomes": settings}
        )
        self.counts = FeedCounts()
        self.profiles = {feed: FeedProfile() for feed in FEEDS}
        self.scores = self.admit(10 * outcomes_a_day)
        self.outcomes = self.events(self.scores, 0.1)
        self.send("predictions", "listed", self.scores, producer="north")

    def admit(self, a_day, first_day=0):
        day = np.arange(first_day, self.days)
        is_resting = (day % 7 >= 5) | np.isin(day % 365, HOLIDAYS)
        days = day.repeat(self.random.poisson(a_day * np.where(is_resting, self.rest, 1)))
        times = START + days * DAY + (self.random.beta(3, 2.5, len(days)) * DAY).astype(np.int64)
        return Records(times, self.random.integers(1, 2**63, len(days)).astype(np.uint64))

    def events(self, scores, chance):
        chosen = scores[self.random.random(len(scores)) < chance]
        delays = (self.random.beta(1, 2, len(chosen)) * self.window * DAY).astype(np.int64)
        return Records(chosen.times + delays, chosen.patients)

    def struck(self, records, share, first_day=30, end_day=10**6):
        """Return the records that a fault spares, and those that it takes."""
        day = (records.times - START) / DAY
        is_struck = (day >= first_day) & (day < end_day) & (self.random.random(len(day)) < share)
        return records[~is_struck], records[is_struck]

    def send(self, feed, kind, records, code="sepsis", producer="", reason=""):
        has_patients = kind not in ("dropped", "heartbeat")
        series = Series(feed, producer, kind, "" if kind in ("other", "heartbeat") else code, reason)
        self.counts.count(series, records.times, records.patients if has_patients else None)
        if kind in ("listed", "other", "heartbeat") and len(records):
            self.profiles[feed].producer(producer).add_times(records.times)

    def beat(self):
        hours = START + np.arange(self.days * 24) * HOUR
        self.send("outcomes", "heartbeat", Records(hours, hours))

    def holes(self, day=None):
        now = START + int((day or self.days) * DAY)
        return find_holes(self.config, self.counts, self.profiles, dict.fromkeys(FEEDS, now))

    def found(self):
        return [hole for hole in self.holes() if hole.found]


def day_of(time):
    return (time - START) / DAY


def rejected(hospital, end=45):
    kept, lost = hospital.struck(hospital.outcomes, 0.6, end_day=end)
    hospital.send("outcomes", "listed", kept)
    hospital.send("outcomes", "rejected", lost, producer="lab", reason="time: is blank")


def unreadable_among_other_codes(hospital, end=45):
    kept, lost = hospital.struck(hospital.outcomes, 0.6, end_day=end)
    hospital.send("outcomes", "listed", kept)
    hospital.send("outcomes", "other", hospital.events(hospital.scores, 0.9))
    hospital.send("outcomes", "rejected", lost, code="", reason="not JSON")


def renamed(hospital, end=45):
    kept, lost = hospital.struck(hospital.outcomes, 1, end_day=end)
    hospital.send("outcomes", "listed", kept)
    hospital.send("outcomes", "other", lost)


def stopped_under_heartbeats(hospital, end=45):
    hospital.send("outcomes", "listed", hospital.struck(hospital.outcomes, 1, end_day=end)[0])
    hospital.beat()


def silent(hospital, end=45):
    hospital.send("outcomes", "listed", hospital.struck(hospital.outcomes, 1, end_day=end)[0])


def placeholder(hospital, end=45):
    kept, lost = hospital.struck(hospital.outcomes, 0.4, end_day=end)
    lost = Records(lost.times, np.ones(len(lost), np.uint64))
    hospital.send("outcomes", "listed", kept)
    hospital.send("outcomes", "listed", lost)
    hospital.send("outcomes", "placeholder", lost)


def unmatched(hospital, end=45):
    kept, lost = hospital.struck(hospital.outcomes, 0.6, end_day=end)
    hospital.send("outcomes", "listed", hospital.outcomes)
    hospital.send("outcomes", "matched", kept)
    hospital.send("outcomes", "unmatched", lost)


def thinned(hospital, end=45):
    others = hospital.events(hospital.scores, 0.9)
    hospital.send("outcomes", "listed", hospital.struck(hospital.outcomes, 0.5, end_day=end)[0])
    hospital.send("outcomes", "other", hospital.struck(others, 0.5, end_day=end)[0])


def late(hospital, end=45):
    kept, lost = hospital.struck(hospital.outcomes, 0.5, end_day=end)
    delays = (hospital.random.uniform(5, 12, len(lost)) * DAY).astype(np.int64)
    hospital.send("outcomes", "listed", kept)
    hospital.send("outcomes", "late", Records(lost.times + delays, lost.patients))


def second_hospital(hospital, end=45, name="north"):
    scores = hospital.admit(len(hospital.scores) / hospital.days, first_day=30)
    hospital.send("predictions", "listed", scores, producer="south")
    hospital.send("outcomes", "listed", hospital.outcomes, producer=name)
    outcomes, _ = hospital.struck(hospital.events(scores, 0.1), 1, end_day=end)
    hospital.send("outcomes", "listed", outcomes, producer=name and "south")


def second_hospital_unnamed(hospital, end=45):
    second_hospital(hospital, end, name="")


def halved(hospital):
    """The feeds are whole, with a steady 1% of bad records, and the hospital has become better."""
    kept, lost = hospital.struck(hospital.struck(hospital.outcomes, 0.5)[0], 0.01, first_day=0)
    hospital.send("outcomes", "listed", kept)
    hospital.send("outcomes", "rejected", lost)
    hospital.send("outcomes", "other", hospital.events(hospital.scores, 0.9))


def whole(hospital, bad=0.01):
    kept, lost = hospital.struck(hospital.outcomes, bad, first_day=0)
    others, unreadable = hospital.struck(hospital.events(hospital.scores, 0.5), bad, first_day=0)
    hospital.send("outcomes", "listed", kept)
    hospital.send("outcomes", "rejected", lost)
    hospital.send("outcomes", "other", others)
    hospital.send("outcomes", "rejected", unreadable, code="")
