"""What to say of a column that the configuration names and the files do not have."""

from collections.abc import Mapping
from typing import Literal

from calwatch.events.features.screening import MOST_FEATURES, Unfit
from calwatch.events.inputs import could_be_an_id

MonitorKey = Literal["where", "covariates", "subgroups", "groups", "features", "join_on"]
"""The keys of a monitor that make it read a further column of the scores."""

_WHAT_IT_IS: dict[MonitorKey, str] = {
    "where": "the column",
    "covariates": "the covariate",
    "subgroups": "the column",
    "groups": "the group",
    "features": "the feature",
    "join_on": "the field",
}
_WHAT_FOLLOWS: dict[MonitorKey, str] = {
    "where": "`where` cannot tell who is eligible",
    "covariates": "the episodes are incomplete",
    "subgroups": "the subgroups that go by it get no patients",
    "groups": "the review cannot divide patients by it",
    "features": "nothing can be told of it",
    "join_on": "`join_on: encounter` goes by the patient alone",
}
_SAY_WHERE = "Check its spelling, or say where it is under inputs.predictions.{}."
_SAY_WHERE_THEY_ARE = "In FHIR, HL7 v2 and nested JSON, name them under inputs.predictions.covariates."
_WHY_NO_FEATURE = {
    Unfit.ID: "named like an id",
    Unfit.PERSON: "named like a personal detail",
    Unfit.TIME: "named like a date or a time",
    Unfit.TEXT: "named like free text",
    Unfit.OWN_FIELD: "named like a field of calwatch's or a loader's",
    Unfit.VALUES: "mostly dates, long numbers or free text",
    Unfit.OWN_VALUES: "a different value for nearly every patient",
    Unfit.OVER_THE_LIMIT: f"beyond the limit of {MOST_FEATURES}",
}
_MOST_NAMED = 20


def no_cohort_column(monitor: str, name: str) -> str:
    return (
        f"the predictions have no column {name}, by which the `where` of the monitor {monitor!r} picks its "
        "patients; check its spelling, or say where it is under inputs.predictions.covariates"
    )


def never_filled(model: str, name: str, key: MonitorKey) -> str:
    cause = f"No score of {model} has a value for {_WHAT_IT_IS[key]} {name}, so {_WHAT_FOLLOWS[key]}."
    return f"{cause} {_SAY_WHERE.format('fields' if key == 'join_on' else 'covariates')}"


def absent_from_a_file(file: str, name: str, key: MonitorKey) -> str:
    return (
        f"{file} has no column {name}, though other predictions have one. So for its scores, "
        f"{_WHAT_FOLLOWS[key]}. If it has another name there, say so under inputs.predictions.files."
    )


def none_hidden(model: str) -> str:
    return (
        f"No score of {model} has `hidden` true, so all count as shown and the `hold_out` has no hidden arm. "
        "If that column has another name, say so under inputs.predictions.fields.hidden."
    )


def hidden_absent_from_a_file(file: str) -> str:
    return (
        f"{file} has no column hidden, though other predictions have one. So its scores count as shown. "
        "If it has another name there, say so under inputs.predictions.files."
    )


def arm_unknown(model: str, count: int) -> str:
    return (
        f"In {count:,} score(s) of {model}, `hidden` is neither yes nor no, so they are in neither arm of "
        "the `hold_out`. Other words for yes and no go under inputs.predictions.values.hidden."
    )


def taken_over(count: int) -> str:
    return (
        f"{count:,} scores were replaced by one of another model or version that has the same event_id, as "
        "if that were a correction. If it runs in shadow, list it under `challengers`. If it is watched too, "
        "give its scores ids of their own."
    )


def no_features(model: str) -> str:
    return f"No score of {model} has a feature for `features: all` to take. {_SAY_WHERE_THEY_ARE}"


def not_features(unfit: Mapping[str, Unfit]) -> str:
    """Say which columns `features: all` left out. A heading that may be an id is not shown."""
    parts = []
    for reason, why in _WHY_NO_FEATURE.items():
        if names := sorted(name for name in unfit if unfit[name] is reason):
            shown = [name for name in names if not could_be_an_id(name)][:_MOST_NAMED]
            more = " and others" if len(shown) < len(names) else ""
            listed = ", ".join(shown) + more if shown else "headings with several digits"
            parts.append(f"{listed} ({why})")
    if Unfit.NO_NAME in unfit.values():
        parts.append("the columns whose headings are no names")
    return f"`features: all` left out {'; '.join(parts)}. To keep one, list the features by name."


def never_set(feed: str, setting: str, place: str) -> str:
    return f"No record of {feed} has a value at {place}, which inputs.{feed}.{setting} names."
