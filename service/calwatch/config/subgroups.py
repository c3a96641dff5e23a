"""Covariates, and the subgroups that they define."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from calwatch.config.values import Name, Section

MOST_SUBGROUPS = 32

Level = bool | float | str
"""One value of a covariate that a condition asks for."""

# How columns of ids are named, in lower case and without punctuation. A unit_id or a site_id is no such name.
_ID_NAME = re.compile(
    r"""
    (pat|patient|person|subject|member|enc|encounter|visit|admission|hadm|(icu|patientunit)?stay|account
        |episode|event|prediction|(medical)?record|nhs|socialsecurity)
    (id|identifier|key|no|num|number)
    | .*(mrn|csn|ssn)(id)?
    | id | pid | uuid | patient | mergedfrom | partof
    """,
    re.VERBOSE,
)


def _is_no_id(name: str) -> str:
    if _ID_NAME.fullmatch(re.sub(r"[\W_]", "", name.casefold())):
        raise ValueError(f"{name} is an id, and results are kept with no ids: name a category, such as unit")
    return name


GroupName = Annotated[Name, AfterValidator(_is_no_id)]
"""The name of a covariate by whose values results are grouped."""


class Covariate(Section):
    """A covariate of the prediction. Its name alone may be written in place of the block."""

    name: Name
    """The key in the prediction's `covariates`, or the column of a file, whatever its case."""
    type: Literal["auto", "numeric", "categorical"] = "auto"
    """`auto` is numeric if most of the baseline's values are numbers."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data


class Range(Section):
    """Numbers from `min` up to, but not including, `max`."""

    min: float | None = None
    """The lowest number in the range."""
    max: float | None = None
    """The first number above the range."""

    def holds(self, number: float) -> bool:
        return (self.min is None or number >= self.min) and (self.max is None or number < self.max)

    @model_validator(mode="after")
    def _holds_some_numbers_and_not_all(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("a range needs min, max or both")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError("min must be below max, which is not included")
        return self


def _is_level(value: object) -> bool:
    if isinstance(value, str):
        return bool(value.strip())
    return isinstance(value, int | float) and abs(value) < 1e100


def _condition(value: object) -> Range | tuple[Level, ...]:
    """Read a condition as a range, or as a tuple of one or more values."""
    # Left to itself, pydantic would report one mistake once for each member of the union.
    if isinstance(value, Range | dict):
        return Range.model_validate(value)
    levels = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not levels or not all(map(_is_level, levels)):
        raise ValueError("write a value, a list of values, or a range such as {min: 65, max: 80}")
    return levels


Condition = Annotated[
    Range | tuple[Level, ...],
    BeforeValidator(_condition, json_schema_input_type=Range | tuple[Level, ...] | Level),
]


class Subgroup(Section):
    """The patients whose covariates meet every condition in `where`."""

    name: Name
    """Names the subgroup in alarms and status."""
    where: dict[Name, Condition] = Field(min_length=1)
    """For each covariate: a value, a list of values, or a range. A missing covariate meets no condition."""

    @classmethod
    def of_value(cls, covariate: str, value: float | str) -> "Subgroup":
        """Make the subgroup that `subgroup_by` gives for one value of a covariate."""
        name = f"{covariate}: {value if isinstance(value, str) else format(value, '.15g')}"
        return cls.model_construct(name=name, where={covariate: (value,)})
