"""Reads every number of a document as a claim: so much of one quantity, for these patients and dates.

A number in a table takes all that from the elements around it, as monitor.html describes. A number in a
sentence takes it from the sentence's own words. Any other is `unnamed`, unless it is a date, a tick, a name
or a setting.
"""

import json
import re
from dataclasses import dataclass, field, replace
from datetime import datetime

# For each element that shows text, the text and what the nearest marked elements say of it.
_PIECES = """() => {
  const walker = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
  const marks = ["monitor", "patients", "span", "versions", "stretch"];
  const pieces = new Map();
  while (walker.nextNode()) {
    const parent = walker.currentNode.parentElement;
    // A diagnosis has figures that no review has. They are held to `calwatch diagnose` instead.
    if (parent.closest("[data-diagnosis]")) continue;
    const holder = parent.closest("[data-quantity], [data-sentence], [data-plain], .plot text") ?? parent;
    if (holder.matches("[data-plain], .plot text")) continue;
    const nearest = (name) => holder.closest(`[data-${name}]`)?.dataset[name] ?? null;
    const piece = pieces.get(holder) ?? {
      text: "",
      quantity: holder.dataset.quantity ?? null,
      isSentence: "sentence" in holder.dataset,
      ...Object.fromEntries(marks.map((name) => [name, nearest(name)])),
    };
    piece.text += walker.currentNode.data;
    pieces.set(holder, piece);
  }
  return [...pieces.values()];
}"""
# Each element that stands for a stretch, with the text that the reader sees in it.
_STRETCHES = """() => [...document.querySelectorAll("[data-stretch]")].map((element) => ({
  ...element.dataset,
  monitor: element.closest("[data-monitor]").dataset.monitor,
  text: element.matches("tr, tbody, .curve") ? element.textContent : null,
}))"""

_DAY = r"\d{1,2} [A-Z][a-z]+ \d{4}"
_DATES = re.compile(rf"{_DAY}(, \d\d:\d\d)?|\d{{4}}-\d\d-\d\dT[\d:]+(Z|[+-][\d:]+)")
_NUMBER = r"-?\d[\d,]*(?:\.\d+)?%?"
_SUBGROUP = r"(?: in the subgroup (?P<patients>[a-z]+: [A-Za-z ]+|[A-Za-z ]+))?"
_UNDER = r"(?:, under versions? (?P<versions>[\d.]*\d(?: and [\d.]*\d)?))?"
_WHEN = rf"(?:since (?P<since>{_DAY})|from (?P<first>{_DAY}) to (?P<last>{_DAY})){_UNDER}"

# The phrases in which a sentence may give a figure. A group that is named after a quantity holds its value.
_PHRASES = [
    rf"[Vv]ersion (?P<versions>[\d.]*\d) is (?:now |still )?(?:right|wrong): (?:it has had )?"
    rf"(?P<level>{_NUMBER}) times the predicted cases since (?P<since>{_DAY})",
    rf"is right: it has had (?P<level>{_NUMBER}) times the predicted cases {_WHEN}",
    rf"{_SUBGROUP}(?:, with the total about right)?: (?P<level>{_NUMBER}) times the predicted cases"
    rf"(?:, about (?:(?P<extra>{_NUMBER}) extra|(?P<fewer>{_NUMBER}) fewer))? {_WHEN}",
    # An early ratio is an estimate, and no count. The extra cases beside it are counted.
    rf"{_SUBGROUP}(?:, with the total about right)?: probably {_NUMBER} times the predicted cases"
    rf", with about (?:(?P<extra>{_NUMBER}) extra|(?P<fewer>{_NUMBER}) fewer) {_WHEN}",
    rf"It has had (?P<level>{_NUMBER}) times the predicted cases {_WHEN}",
    rf"Before the change it was (?P<level>{_NUMBER}) times the predicted cases, {_WHEN}",
    rf"of 100 patients, (?P<flag_rate>{_NUMBER}) would be flagged",
    rf"of 100 flagged patients, (?P<ppv>{_NUMBER}) would have the outcome",
    rf"of 100 patients with the outcome, (?P<sensitivity>{_NUMBER}) would be flagged",
    rf"known to be flagged is{_SUBGROUP}, at (?P<sensitivity>{_NUMBER} \({_NUMBER} to {_NUMBER}\))",
    rf"fewer than 10 of (?P<counted>{_NUMBER}) patients (?:are flagged|go unflagged)",
    rf"Period (?P<period>\d+) ended without an alarm after (?P<charted_episodes>{_NUMBER}) episodes",
    # These hold names, or count no patients.
    r"Version [\d.]+ began on",
    r"whether version [\d.]+ is right",
    r"has \d+ more finding",
    r"\d+ producers went on sending",
    rf"{_NUMBER} (?:were rejected|came too late to count|had no score in the window)",
    rf"other codes came at {_NUMBER} times their usual rate",
    r"\d+ of \d+ monitors [a-z ]+(?:, \d+ [a-z ]+)*",
    r"\d+ (?:s|min|h|days) ago",
]
_IN_HUNDREDS = ("flag_rate", "ppv", "sensitivity")
_QUANTITIES = ("level", "extra", "fewer", "counted", "charted_episodes", *_IN_HUNDREDS)


@dataclass(frozen=True)
class Claim:
    """`span` is two dates with a slash between them, of which the last may be left open, or else a name."""

    monitor: str | None
    quantity: str
    patients: str | None
    span: str | None
    versions: tuple[str, ...]
    ranges: tuple[tuple[float, float], ...] = field(compare=False)
    """What each number stands for, given its rounding: the value, and then any ends of its interval."""
    text: str = field(compare=False)


@dataclass
class Reading:
    claims: list[Claim]
    unnamed: list[str]
    stretches: list[dict]


def read_numbers(page):
    """Read the document that a browser's tab has open, folded parts and all."""
    reading = Reading([], [], page.evaluate(_STRETCHES))
    conclusions = page.locator(".answer-first").all_text_contents()
    for piece in page.evaluate(_PIECES):
        text = " ".join(piece["text"].split())
        # A verdict may quote the diagnosis, but only word for word.
        for conclusion in conclusions:
            text = text.replace(conclusion, "")
        versions = tuple(json.loads(piece["versions"] or "[]"))
        around = Claim(
            piece["monitor"], piece["quantity"], piece["patients"], piece["span"], versions, (), text
        )
        if piece["stretch"] and re.match("Since|Lately|This period|In all", piece["stretch"]):
            # A stretch that is named as reaching the present must do so, whatever last date is printed.
            around = replace(around, span=around.span.partition("/")[0] + "/")
        if piece["quantity"] and around.patients and around.span:
            if ranges := _ranges(text):
                reading.claims.append(replace(around, ranges=ranges))
            continue
        if piece["isSentence"]:
            text = _take_phrases(text, around, reading)
        if re.search(r"\d", _DATES.sub("", text)):
            reading.unnamed.append(text)
    return reading


def _take_phrases(text, around, reading):
    """Note the claims of each known phrase, and return what is left of the text."""

    def note(match):
        groups = {name: value for name, value in match.groupdict().items() if value}
        claim = _about(groups, around)
        for quantity in filter(groups.get, _QUANTITIES):
            number = groups[quantity]
            if quantity in _IN_HUNDREDS and "%" not in number:
                number += "%"
            ranges = _ranges(number, is_rough=quantity in ("extra", "fewer"))
            reading.claims.append(replace(claim, quantity=quantity.replace("_e", " e"), ranges=ranges))
        return " "

    for phrase in _PHRASES:
        text = re.sub(phrase, note, text)
    return text


def _about(groups, around):
    """Work out whom and when a phrase is about, from its words or else from the elements around it."""
    claim = replace(around, patients=groups.get("patients", around.patients))
    if "period" in groups:
        return replace(claim, span=f"period {groups['period']}")
    if "versions" in groups:
        claim = replace(claim, span="/", versions=tuple(groups["versions"].split(" and ")))
    if first := groups.get("since", groups.get("first")):
        claim = replace(claim, span=f"{iso(first)}/{iso(groups['last']) if 'last' in groups else ''}")
    return claim


def iso(day):
    """Turn 2 January 2025, or 2 Jan 2025, into 2025-01-02."""
    number, month, year = day.split()
    return datetime.strptime(f"{number} {month[:3]} {year}", "%d %b %Y").date().isoformat()


def dates_in(text):
    return [iso(day) for day in re.findall(_DAY, " ".join(text.split()))]


def _ranges(text, *, is_rough=False):
    """The values that round to each number of a text. A rough one has two significant digits."""
    ranges = []
    for number in re.findall(_NUMBER, text):
        digits = number.replace(",", "").removesuffix("%")
        step = 10 ** max(len(digits) - 2, 0) if is_rough else 10 ** -len(digits.partition(".")[2])
        scale = 100 if number.endswith("%") else 1
        ranges.append(((float(digits) - step / 2) / scale, (float(digits) + step / 2) / scale))
    return tuple(ranges)
