"""Drafts a commented configuration from sample files."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path

import yaml

from calwatch.events.inputs import Feed
from calwatch.formats.drafting.samples import FilePreview, examine
from calwatch.formats.drafting.timing import reason_to_follow_continuously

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
    treatment:
{treatments_seen}      codes: [{treatment}]  # CHOOSE what clinicians do because of a high score
{treatment_window}    outcome:
{outcomes_seen}      codes: [{outcome}]  # CHOOSE what the model predicts
      window: 30d  # CHOOSE how far ahead the model predicts
{until}    grace: 2d  # CHOOSE how late an event may arrive
{covariates}"""
_FIXED = {
    "follow_up": "    follow_up: fixed  # CHECK: one score and one prompt decision; otherwise continuous",
    "treatment_window": "      window: 24h  # CHOOSE how long after a prediction a treatment counts\n",
    "until": "",
}


def _continuous(reason: str, discharges: list[str]) -> dict[str, str]:
    until = ", ".join(map(_scalar, discharges))
    return {
        "follow_up": f"    follow_up: continuous  # because {reason}",
        "treatment_window": "",
        "until": f"      until: [{until}]  # CHOOSE the codes that end follow-up, such as a discharge\n",
    }


def draft_config(paths: Mapping[Feed, Path]) -> str:
    """YAML for one monitor of the commonest model. What only a person can know is marked in comments."""
    samples = {feed: examine(path, feed) for feed, path in paths.items()}
    blocks = "".join(line for feed, sample in samples.items() for line in _block(feed, sample))
    predictions, treatments, outcomes = (samples[feed] for feed in ("predictions", "treatments", "outcomes"))
    model, treatment = _commonest(predictions, "model"), _commonest(treatments, "treatment")
    reason = reason_to_follow_continuously(predictions.events, model, treatments.events, treatment)
    # Where one table holds both kinds, the treatment must not be offered as the outcome too.
    others = [name for name, _ in outcomes.names.most_common() if name != treatment]
    discharges = [name for name in others[:_MOST_LISTED] if reason and _DISCHARGE.fullmatch(name)]
    outcome = next((name for name in others if name not in discharges), "outcome")
    columns = ", ".join(name.removeprefix("covariates.") for name in predictions.other_columns)
    return _TEMPLATE.format(
        **(_continuous(reason, discharges) if reason else _FIXED),
        inputs=f"\ninputs:\n{blocks}" if blocks else "",
        name=_scalar(re.sub(r"\W+", "-", model).strip("-").lower()[:60] or "monitor"),
        model=_scalar(model),
        treatment=_scalar(treatment),
        outcome=_scalar(outcome),
        models_seen=_seen(predictions, 4),
        treatments_seen=_seen(treatments, 6),
        outcomes_seen=_seen(outcomes, 6),
        covariates=_comment(f"Further columns, for `covariates` or `subgroups`: {columns}", 4)
        if columns
        else "",
    )


def _block(feed: Feed, sample: FilePreview) -> Iterator[str]:
    if not (sample.settings or sample.needs_scale):
        if sample.notes:
            yield f"  {feed}: {{}}\n" + "".join(_comment(note, 4) for note in sample.notes)
        return
    yield f"  {feed}:\n"
    yield from (_comment(note, 4) for note in sample.notes)
    for key, setting in sample.settings.items():
        if not isinstance(setting, dict):
            yield f"    {key}: {_scalar(setting)}\n"
            continue
        yield f"    {key}:" + (
            "  # CHECK: these are guessed from the columns' names\n" if key == "fields" else "\n"
        )
        for name, place in setting.items():
            if place is None:
                yield _comment(f"The columns left are: {', '.join(sample.other_columns)}", 6)
            yield f"      {name}: {_scalar(place or 'CHOOSE')}\n"
    if sample.needs_scale:
        yield "    risk_scale: CHOOSE  # probability, percent or logit: calwatch never guesses\n"


def _commonest(sample: FilePreview, placeholder: str) -> str:
    return sample.names.most_common(1)[0][0] if sample.names else placeholder


def _seen(sample: FilePreview, indent: int) -> str:
    listed = ", ".join(f"{name} ({count:,})" for name, count in sample.names.most_common(_MOST_LISTED))
    rest = len(sample.names) - _MOST_LISTED
    return _comment(f"Seen: {listed or 'nothing'}" + (f", and {rest:,} more" if rest > 0 else ""), indent)


def _comment(text: str, indent: int) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return "".join(
        f"{' ' * indent}# {line}\n" for line in textwrap.wrap(printable, 100, break_long_words=False)
    )


def _scalar(text: str) -> str:
    """Text as YAML, quoted unless it is sure to be read back as the same text."""
    if re.fullmatch(r"[A-Za-z][\w.-]*", text) and yaml.safe_load(text) == text:
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable())
