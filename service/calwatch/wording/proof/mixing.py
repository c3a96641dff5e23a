"""What is said when two versions of a model score the same patients at once."""

from calwatch.findings.coincidences import VersionsOverlapped
from calwatch.findings.warnings import VersionsMixed
from calwatch.wording.phrases import Subject, listed

SEPARATE_FIRST = (
    "First separate the versions, since mixing them can make a sound model look wrong: "
    "set `version` to the live one, and list the other under `challengers`."
)


def mixed_in_words(warning: VersionsMixed, subject: Subject) -> str:
    """Name the versions where that is allowed. If only one has a name, the other scores come with none."""
    versions = "Two versions"
    if len(warning.versions) > 1:
        versions = f"Versions {listed(warning.versions, 'and')}"
    elif warning.versions:
        versions = f"Version {warning.versions[0]} and another"
    return (
        f"{versions} of model {subject.monitor.model} have been scoring the same patients since "
        f"{subject.day(warning.since_day)}, so the figures are of neither. "
        "Set the monitor's `version` to the live one, and list the other under `challengers`."
    )


def overlap_in_words(overlap: VersionsOverlapped, subject: Subject) -> str:
    until = "on" if overlap.last_day is None else f"to {subject.day(overlap.last_day)}"
    return (
        f"Two versions scored the same patients from {subject.day(overlap.first_day)} {until}, "
        "which alone can cause an alarm."
    )
