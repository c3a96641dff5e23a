"""The studies of feed health run, and each can see what it is there to count."""

import math
from dataclasses import replace

import numpy as np

from calwatch.simulation.feeds.faults import BlankTimes, Thinning
from calwatch.simulation.feeds.incidents import INCIDENTS
from calwatch.simulation.ordinary import step
from calwatch.studies.catalogue.feeds import faults, held_pages, needless
from calwatch.studies.feeds.replaying import ReadFeeds
from calwatch.studies.feeds.worlds import world
from calwatch.studies.study import run_study


def rows_of(study, folder):
    report = run_study(
        replace(study, full_run=None), "feeds", runs=1, seed=0, out=folder, advance=lambda _: None
    )
    assert report.figure.read_bytes().startswith(b"\x89PNG")
    return report.rows


def test_the_study_of_needless_alarms_counts_those_of_a_broken_feed(tmp_path, monkeypatch):
    hospitals = {"whole": world(2), "broken": world(2, BlankTimes(100, 130))}
    monkeypatch.setattr(needless, "_HOSPITALS", hospitals)
    whole, broken = rows_of(needless.STUDY, tmp_path)
    assert whole["alarms for each"].value == 0
    assert "1 rejected in outcomes" in broken["causes"]


def test_the_study_of_pages_times_the_page_for_a_halving(tmp_path, monkeypatch):
    monkeypatch.setattr(held_pages, "CELLS", {"20 a day": held_pages.CELLS["20 a day"]})
    (row,) = rows_of(held_pages.STUDY, tmp_path)
    assert row["paged without the checks"] == 1
    assert float(row["most extra days"]) <= 2


def test_a_page_is_timed_later_if_its_last_episode_is_held_back():
    # The other codes thin for too short a time to be a hole, just as the outcomes really fall.
    feeds = world(40, Thinning(40, 42.5, share=0.6), other_codes=1)
    history = feeds.draw(np.random.default_rng(0), 55, step(39.5, odds=0.4))
    unchecked = ReadFeeds.of(feeds.hospital, history, max_missing=1).day_of_page(39.5)
    assert unchecked < ReadFeeds.of(feeds.hospital, history).day_of_page(39.5)
    assert unchecked < math.inf


def test_the_study_of_faults_tells_one_with_a_sign_and_counts_the_patients_of_one_without(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(faults, "FAULTS", ["blank_times"])
    monkeypatch.setattr(faults, "VOLUMES", (20,))
    (row,) = rows_of(faults.STUDY, tmp_path)
    assert row["20 outcomes a day"].startswith("1 of 1 in ")
    unseen = faults.telling_of(INCIDENTS["thinning_with_no_sign"], 20, np.random.default_rng(0))
    assert unseen.days == math.inf
    assert unseen.misread > 50
