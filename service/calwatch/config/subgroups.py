"""Covariates, and the subgroups that they define."""

from typing import Any, Literal

from pydantic import Field, model_validator

from calwatch.config.values import Name, Section


class Covariate(Section):
    """A covariate of the prediction. Its name alone may be written in place of the block."""

    name: Name
    type: Literal["auto", "numeric", "categorical"] = "auto"
    """`auto` is numeric if the baseline's values are numbers."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data


class Range(Section):
    """Numbers from `min` up to, but not including, `max`."""

    min: float | None = None
    max: float | None = None


class Subgroup(Section):
    """The patients whose covariates meet every condition in `where`."""

    name: Name
    where: dict[Name, Range | tuple[bool | float | str, ...] | bool | float | str] = Field(min_length=1)
    """For each covariate: a value, a list of values, or a range."""
