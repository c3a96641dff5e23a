"""Every number on a monitor's page and in its report is the one value of its quantity, as in the review."""

import json
from collections import defaultdict
from functools import cache

import numpy as np
import pytest
import yaml
from scipy.special import expit

from calwatch.events.inputs import FEEDS
from calwatch.stream.admin import actions
from calwatch.web.report import render_page, render_report
from tests.command import run
from tests.stream.stepper import Stepper
from tests.ward import at, discharged, followed, monitor, outcome, predicted, treated
from tests.web.claims import dates_in, read_numbers

ZONE = "America/Los_Angeles"
A_DAY = 30
NEW_VERSION, DECAY, MENDED = 50, 120, 170
SHARED = {"threshold": 0.25, "subgroup_by": ["unit"]}
CHART = {"alpha": 0.01, "sequences": 2000}
MONITORS = {
    "fixed": monitor(chart={"baseline": 700, "horizon": 1800, "batch": 150, **CHART}, **SHARED),
    "continuous": followed(chart={"baseline": "30d", "horizon": "70d", "batch": "5d", **CHART}, **SHARED),
}
ESTIMATES = ("level", "flag_rate", "ppv", "sensitivity", "net_benefit", "auc")


@cache
def ward_events(days=220):
    """Each day's patients are first scored at one instant, so that `review --from --to` can pick any stretch.

    That is 03:00 UTC, which is the day before in the hospital. Day cases are hardly ever flagged.
    """
    rng = np.random.default_rng(0)
    events = []
    for number in range(days * A_DAY):
        day = number // A_DAY
        unit = ("ICU", "Ward", "Ward", "Day case")[number % 4]
        risk = round(float(expit(rng.normal(-1.7, 0.8))), 3)
        if unit == "Day case":
            risk = 0.3 if number % 400 == 3 else min(risk, 0.2)
        version = "1.0" if day < NEW_VERSION else "1.1" if day < MENDED else "2.0"
        fields = {"model_version": version, "covariates": {"unit": unit}}
        hour = 24 * day + 3
        patient = f"p{number}"
        events.append(predicted(hour, risk, patient, **fields))
        if rng.random() < risk:
            events.append(treated(hour + 0.5, patient))
        elif rng.random() < risk * (2.2 if DECAY <= day < MENDED else 1):
            events.append(outcome(hour + rng.uniform(7, 47), patient))
        events.append(discharged(hour + 48, patient))
    return sorted(events, key=lambda event: event[1]["time"])


class Reviews:
    """Answers each claim from `calwatch review --json` of the claim's own dates."""

    def __init__(self, *options):
        self.options = options
        self._rows = cache(lambda span: self._review(span, options))

    @staticmethod
    def _review(span, options):
        days = zip(("--from", "--to"), span.split("/"), strict=True)
        printed = run(
            "review", *options, *(f"{flag}={day}" for flag, day in days if day), "--every=year", "--json"
        )
        return json.loads(printed.stdout)["monitors"][0]["rows"]

    def values(self, claim):
        """Return the value and any interval, or None for a quantity that a review does not have."""
        is_of_patients = not (claim.quantity.startswith("charted") or claim.quantity.endswith(" records"))
        is_dated = "/" in claim.span and is_of_patients
        is_fate = claim.quantity.startswith("fate ") and claim.quantity != "fate open"
        if not (is_dated or is_fate):
            return None
        by, _, group = claim.patients.rpartition(": ")
        version = claim.versions[0] if len(claim.versions) == 1 else None
        wanted = (None, version, by or None, group if by else None)
        rows = self._rows(claim.span if is_dated else "/")
        (row,) = (row for row in rows if (row["period"], row["version"], row["by"], row["group"]) == wanted)
        if is_fate:
            return [row["episodes"].get(claim.quantity.removeprefix("fate "), 0)]
        if claim.quantity in ESTIMATES:
            return [row[claim.quantity][key] for key in ("value", "low", "high")]
        counts = row["level_counts"] or {"observed": 0, "predicted": 0}
        extra = counts["observed"] - counts["predicted"]
        return [(counts | {"extra": extra, "fewer": -extra, "counted": row["counted"]})[claim.quantity]]


def faults(readings, reviews):
    """List all that is wrong with the numbers of some documents, which show one monitor at one moment."""
    found = [f"unnamed: {text}" for reading in readings for text in reading.unnamed]

    spans = defaultdict(set)
    for stretch in (stretch for reading in readings for stretch in reading.stretches):
        spans[stretch["stretch"]].add((stretch["span"], stretch["versions"]))
        if stretch["text"] and "/".join(dates_in(stretch["text"])) != stretch["span"]:
            found.append(f"other dates are shown: {stretch}")
    found += [f"two spans: {name}" for name, its_spans in spans.items() if len(its_spans) > 1]

    alike = defaultdict(list)
    for claim in (claim for reading in readings for claim in reading.claims):
        alike[claim].append(claim)
        values = reviews.values(claim) or []
        # The review's JSON is itself rounded, to four decimals or so.
        pairs = zip(values, claim.ranges, strict=False)
        if any(not low - 1e-4 <= value <= high + 1e-4 for value, (low, high) in pairs):
            found.append(f"the review has {values}: {claim}")
    for claims in alike.values():
        lows, highs = zip(*(claim.ranges[0] for claim in claims), strict=True)
        if max(lows) >= min(highs) - 1e-9:
            found.append(f"two values: {claims}")
    return found


def read(tab, html):
    tab.goto("about:blank")
    tab.set_content(html)
    return read_numbers(tab)


@pytest.mark.parametrize("follow_up", MONITORS)
def test_each_quantity_has_one_value_through_a_rollover_an_alarm_and_its_closing(
    follow_up, store, redis_server, tab, tmp_path
):
    settings = {"timezone": ZONE, "redis": {"url": redis_server.url}}
    worker = Stepper(store, MONITORS[follow_up], **settings)
    config = worker.config
    whole = {"pseudonym_key": "key", "monitors": [MONITORS[follow_up]], "kafka": {"group": store.group}}
    (tmp_path / "c.yaml").write_text(yaml.safe_dump(whole | settings))

    def check(first_day, last_day):
        """Send those days' events, check the page and the report, and return what they have to say."""
        hours = (at(24 * first_day), at(24 * last_day))
        worker.send(*(event for event in ward_events() if hours[0] <= event[1]["time"] < hours[1]))
        worker.beat(24 * last_day)
        status = worker.reader.status(charts=True)
        health = worker.reader.health()
        page = read(tab, render_page(status, config, health))
        report = read(tab, render_report(status, config, health=health))
        assert faults([page, report], Reviews("--config", tmp_path / "c.yaml")) == []
        assert set(page.claims) == set(report.claims)
        assert len(page.claims) > 60
        return tab.locator("main").inner_text(), {claim.quantity for claim in page.claims}

    text, quantities = check(0, DECAY)
    assert all(words in text for words in ("Before this period", "ended without an alarm", "judged now"))
    assert {*ESTIMATES, "observed", "predicted", "counted", "fate treated"} <= quantities
    assert "In the subgroup unit: Day case, fewer than 10 of" in text

    text, quantities = check(DECAY, MENDED)
    assert all(
        words in text
        for words in ("Since the change", "Still raised.", "Before the change it was", "Since the alarm")
    )
    assert "extra" in quantities

    actions.restart(worker.redis, config, config.monitors[0], "on call", "Version 2.0 is live", None)
    text, quantities = check(MENDED, 220)
    assert ("Closed." in text, "extra" in quantities) == (True, True)


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    """The report of files whose alarm is raised and whose model has been replaced since, and reviews."""
    folder = tmp_path_factory.mktemp("replayed")
    (folder / "c.yaml").write_text(yaml.safe_dump({"timezone": ZONE, "monitors": [MONITORS["fixed"]]}))
    options = ["--config", folder / "c.yaml", "--as-of", at(24 * 221), "--skip-invalid"]
    for feed in FEEDS:
        records = [json.dumps(record) for its_feed, record in ward_events() if its_feed == feed]
        (folder / f"{feed}.jsonl").write_text("\n".join([*records, *["{}"] * 12]))
        options += [f"--{feed}", folder / f"{feed}.jsonl"]
    run("replay", *options, "--report", folder / "report.html")
    return (folder / "report.html").read_text(), Reviews(*options)


def test_each_quantity_has_one_value_in_the_report_of_files(replayed, tab):
    html, reviews = replayed
    assert faults([read(tab, html)], reviews) == []
    assert "version 2.0 is" in tab.locator(".verdict .recovery").inner_text().lower()


def test_the_diagnosis_in_a_report_has_the_words_and_the_figures_of_the_command(replayed, tab):
    html, reviews = replayed
    tab.set_content(html)
    (found,) = json.loads(run("diagnose", "sepsis", *reviews.options, "--json").stdout)["monitors"]
    conclusion, *findings = tab.locator("[data-diagnosis]").all_inner_texts()
    assert found["sentence"].startswith(conclusion)
    assert findings == [lead["sentence"] for lead in found["findings"]]
    sides = [lead[side] for lead in found["findings"] for side in ("before", "after") if lead[side]]
    levels = [side[whose] for side in sides for whose in ("level_elsewhere", "level")]
    if found["everywhere"] or not findings:
        levels = [found["level_before"], found["level_after"], *levels]
    drawn = tab.locator(".levels .at text").all_text_contents()
    assert drawn == [f"{level['value']:.2f}" for level in levels if level] != []


@pytest.mark.parametrize(
    ("selector", "change", "fault"),
    [
        (".monitor", "element.append('In 12 patients.')", "unnamed"),
        (".sentence", "element.append(' That is 12 a month.')", "unnamed"),
        (
            ".alarms [data-sentence]",
            r"element.innerText = element.innerText.replace(/about \d+/, 'about 20')",
            "two",
        ),
        ("[data-quantity=observed]", "element.innerText = +element.innerText + 1", "the review has"),
        ("[data-quantity=auc] small span", "element.innerText = '0.11'", "the review has"),
        (".curve", "element.dataset.span = '2024-06-01/2024-06-19'", "two spans"),
        (".outcomes tbody small", "element.innerText = '1 Jan 2024 to 2 Jan 2024'", "other dates"),
    ],
)
def test_a_wrong_or_unnamed_number_is_found(replayed, tab, selector, change, fault):
    html, reviews = replayed
    tab.set_content(html)
    tab.locator(selector).first.evaluate(f"element => {{ {change} }}")
    assert any(found.startswith(fault) for found in faults([read_numbers(tab)], reviews))
