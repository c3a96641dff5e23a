"""Drafts a commented configuration from sample files."""

import json
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import yaml

from calwatch.events.columns import EventColumns
from calwatch.events.inputs import FEEDS, Feed
from calwatch.formats.drafting.grace import draft_grace
from calwatch.formats.drafting.samples import FilePreview, examine
from calwatch.formats.drafting.timing import reason_to_follow_continuously

ListedHeaders = dict[tuple[str, ...], Feed]
"""The headers whose columns the draft has listed so far, each with the feed under which it did."""

# The most names that a comment lists.
_MOST_LISTED = 12
_DISCHARGE = re.compile(r"(hospital\W?)?discharged?", re.IGNORECASE)

_TEMPLATE = """\
# Drafted by `calwatch init`. Settle each line marked CHOOSE or CHECK, then run `calwatch check`.

timezone: UTC  # CHOOSE the zone of times that have no offset, such as America/Chicago
{inputs}
monitors:
  - name: {name}
{models_seen}    model: {model}
{follow_up}
{join_on}{treatment}    outcome:
{outcomes_seen}      codes: [{outcome}]  # CHOOSE what the model predicts
      window: 30d  # CHOOSE how far ahead the model predicts
{until}    grace: {grace}
{covariates}"""
_TREATMENT = """\
    treatment:
{seen}      codes: [{code}]  # CHOOSE what clinicians do because of a high score
{window}"""
_JOIN_ON = """\
    # For a readmission, which has an encounter of its own, also set `encounter: other` under outcome.
    join_on: encounter  # CHOOSE encounter to follow each stay by itself, or else patient
"""
# The pieces of the template that depend on the kind of follow-up, for `fixed`.
_FIXED = {
    "follow_up": "    follow_up: fixed  # CHECK: one score and one prompt decision; otherwise continuous",
    "treatment_window": "      window: 24h  # CHOOSE how long after a prediction a treatment counts\n",
    "until": "",
}


def _continuous(reason: str, discharges: list[str]) -> dict[str, str]:
    """Return the pieces of the template for continuous follow-up, which ends at these discharge codes."""
    until = ", ".join(map(_scalar, discharges))
    return {
        "follow_up": f"    follow_up: continuous  # because {reason}",
        "treatment_window": "",
        "until": f"      until: [{until}]  # CHOOSE the codes that end follow-up, such as a discharge\n",
    }


def draft_config(paths: Mapping[Feed, Sequence[Path]]) -> str:
    """Draft YAML for one monitor of the commonest model. What only a person can know is marked in
    comments.
    """
    samples = {feed: {path: examine(path, feed) for path in paths[feed]} for feed in paths}
    listed: ListedHeaders = {}
    blocks = "".join(line for feed in samples for line in _feed(feed, samples[feed], listed))
    predictions, treatments, outcomes = (_together(list(samples[feed].values())) for feed in FEEDS)
    model = _commonest(predictions, "model")
    treatment = _commonest(treatments, "treatment")
    reason = reason_to_follow_continuously(predictions.events, model, treatments.events, treatment)
    # Where one table holds both kinds, the treatment must not be offered as the outcome too.
    others = [name for name, _ in outcomes.names.most_common() if name != treatment]
    discharges = [name for name in others[:_MOST_LISTED] if reason and _DISCHARGE.fullmatch(name)]
    outcome = next((name for name in others if name not in discharges), "outcome")
    kind = _continuous(reason, discharges) if reason else _FIXED
    rule = _TREATMENT.format(
        seen=_seen(treatments, 6), code=_scalar(treatment), window=kind["treatment_window"]
    )
    about_covariates = _comment(
        "The unmapped columns of predictions can be `groups`, `covariates`, `subgroups` or `where`.", 4
    )
    drafted = zip(FEEDS, (predictions, treatments, outcomes), (model, treatment, outcome), strict=True)
    listed_events = {
        feed: sample.events[sample.events.code.among([code])]
        for feed, sample, code in drafted
        if sample.events
    }
    return _TEMPLATE.format(
        **kind,
        grace=draft_grace(listed_events),
        join_on=_JOIN_ON if _has_encounters(predictions) else "",
        inputs=f"\ninputs:\n{blocks}" if blocks else "",
        name=_scalar(re.sub(r"\W+", "-", model).strip("-").lower()[:60] or "monitor"),
        model=_scalar(model),
        treatment=rule if paths["treatments"] else "",
        outcome=_scalar(outcome),
        models_seen=_seen(predictions, 4),
        outcomes_seen=_seen(outcomes, 6),
        covariates=about_covariates if predictions.other_columns else "",
    )


def _together(samples: list[FilePreview]) -> FilePreview:
    """Combine the names, events and unmapped columns of one feed's samples."""
    events = [sample.events for sample in samples if sample.events]
    return FilePreview(
        names=sum((sample.names for sample in samples), Counter()),
        events=EventColumns.concat(events) if events else None,
        other_columns=[name for sample in samples for name in sample.other_columns],
    )


def _has_encounters(sample: FilePreview) -> bool:
    return sample.events is not None and bool(sample.events.encounter_id.present.any())


def _feed(feed: Feed, samples: dict[Path, FilePreview], listed: ListedHeaders) -> Iterator[str]:
    """Yield the text of a feed's block under `inputs`, with `files` if its samples need different
    settings.
    """
    if not samples:
        return
    first, *others = samples.values()
    if any(other.settings != first.settings for other in others):
        yield f"  {feed}:\n    files:\n"
        for path, sample in samples.items():
            yield f"      - match: {_scalar('*' if path.is_dir() else path.name)}\n"
            keys = "".join(_keys(feed, sample, listed))
            yield from (f"    {line}" for line in keys.splitlines(keepends=True))
    elif lines := list(_keys(feed, first, listed)):
        # A block of nothing but comments would be null.
        has_keys = first.settings or first.needs_scale
        yield f"  {feed}:\n" if has_keys else f"  {feed}: {{}}\n"
        yield from lines


def _keys(feed: Feed, sample: FilePreview, listed: ListedHeaders) -> Iterator[str]:
    """Yield the comments and keys that one sample suggests, and note its header in `listed`."""
    yield from (_comment(note, 4) for note in sample.notes)
    if sample.other_columns:
        names = ", ".join(name.removeprefix("covariates.") for name in sample.other_columns)
        first = listed.setdefault(tuple(sample.columns), feed)
        if first != feed and len(sample.other_columns) > _MOST_LISTED:
            names = f"see {first}, which has the same columns"
        if feed == "predictions":
            yield _comment(f"Unmapped columns: {names}", 4)
        else:
            yield _comment(f"CHECK that no unmapped column says whether it happened: {names}", 4)
    for key, setting in sample.settings.items():
        yield from _setting(key, setting, 4)
    if sample.needs_scale:
        yield "    risk_scale: CHOOSE  # probability, percent or logit: calwatch never guesses\n"


def _setting(key: str, value: object, indent: int) -> Iterator[str]:
    """Yield the lines of one key and its value or block. None is written as CHOOSE."""
    start = f"{' ' * indent}{_scalar(key)}:"
    if isinstance(value, dict):
        note = "  # CHECK: these are guessed from the columns' names" if key == "fields" else ""
        yield f"{start}{note}\n"
        for inner_key, inner_value in value.items():
            yield from _setting(inner_key, inner_value, indent + 2)
    elif value is None:
        yield f"{start} CHOOSE\n"
    elif isinstance(value, str):
        yield f"{start} {_scalar(value)}\n"
    else:
        yield f"{start} {json.dumps(value)}\n"


def _commonest(sample: FilePreview, placeholder: str) -> str:
    return sample.names.most_common(1)[0][0] if sample.names else placeholder


def _seen(sample: FilePreview, indent: int) -> str:
    """Write a comment that lists a sample's commonest models or codes, with their counts."""
    listed = ", ".join(f"{name} ({count:,})" for name, count in sample.names.most_common(_MOST_LISTED))
    rest = len(sample.names) - _MOST_LISTED
    return _comment(f"Seen: {listed or 'nothing'}" + (f", and {rest:,} more" if rest > 0 else ""), indent)


def _comment(text: str, indent: int) -> str:
    """Write text as wrapped YAML comments, with a space for any character that could break out of one."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return "".join(
        f"{' ' * indent}# {line}\n" for line in textwrap.wrap(printable, 100, break_long_words=False)
    )


def _scalar(text: str) -> str:
    """Write text as YAML, quoted unless it is sure to be read back as the same text."""
    if re.fullmatch(r"[A-Za-z][\w.-]*", text) and yaml.safe_load(text) == text:
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable())
