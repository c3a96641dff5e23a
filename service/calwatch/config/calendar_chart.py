"""The keys of `chart` for a monitor that holds a budget of needless pages for each calendar year."""

from datetime import timedelta
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    Field,
    TypeAdapter,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_serializer,
    field_validator,
    model_validator,
)

from calwatch.config.chart import (
    MOST_BATCHES,
    MOST_EPISODES,
    MOST_SEQUENCES,
    NO_RISK_SCALE,
    TOO_MANY_BATCHES,
    ChartSettings,
    CommonChartKeys,
    Deviation,
    Number,
    Whole,
    has_unit_of_time,
    refuse_counts,
)
from calwatch.config.methods import methods_that
from calwatch.config.values import Duration, format_duration, parse_duration

_COUNTS: dict[str | None, TypeAdapter[int]] = {
    "baseline": TypeAdapter(Annotated[Whole, Field(ge=0, le=MOST_EPISODES)]),
    "batch": TypeAdapter(Annotated[Whole, Field(ge=1, le=MOST_EPISODES)]),
}
# Release 0.2.0 accepted this many under its default alpha, so a calendar chart must too.
_FEWEST_SEQUENCES = 49


class CalendarChartSettings(CommonChartKeys):
    """A calendar chart allows for seasons and ordinary wander, and keeps watching after an alarm."""

    method: ClassVar[str] = "combined"
    known: ClassVar[None] = None
    horizon: ClassVar[timedelta] = timedelta(days=365)
    """The time over which `false_pages` is spent, which a status calls a period."""

    false_pages: Number = Field(0.03, gt=0, le=12)
    """Needless pages in a calendar year, whatever the volume. Thirty monitors make about one."""
    wander: Literal["auto"] | Deviation = "auto"
    """How far the log odds stray from month to month with nobody to blame, as a standard deviation. `auto`
    starts at 0.1, and a year's data may raise it. 0 allows for none."""
    seasonal: bool = True
    """Let the fitted calibration swing with the time of year."""
    baseline: Duration | Whole = timedelta(days=90)
    """Event time before the chart starts or, under `fixed`, a number of monitored episodes."""
    batch: Duration | Whole = timedelta(days=1)
    """Event time for each chart point or, under `fixed`, a number of monitored episodes."""
    sequences: Whole = Field(1_000, ge=1, le=MOST_SEQUENCES)
    """Bootstrap sequences behind the limit. Time and memory are proportional to it."""

    @classmethod
    def under(cls, follow_up: object, keys: object) -> Self:
        """Validate the keys of a monitor that has this `follow_up`."""
        if isinstance(keys, cls):
            keys = keys.model_dump(exclude_unset=True)
        return cls.model_validate(keys, context={"follow_up": follow_up})

    def model_keys(self) -> ChartSettings:
        """Return the keys that say what is fitted and looked for, as the calibration's code takes them.

        The sizes and the `alpha` of the result are not this chart's, and must not be read.
        """
        common = {key: getattr(self, key) for key in CommonChartKeys.model_fields}
        return ChartSettings(**common, seasonal=self.seasonal)

    @model_validator(mode="before")
    @classmethod
    def _has_no_prior(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        if keys.get("prior_shift") is not None:
            raise ValueError(f"prior_shift needs method: {methods_that(lambda method: method.prior)}")
        return {key: value for key, value in keys.items() if key != "prior_shift"}

    @field_validator("wander", mode="wrap")
    @classmethod
    def _name_both_forms_of_wander(cls, value: object, check: ValidatorFunctionWrapHandler) -> object:
        try:
            return check(value)
        except ValueError:
            raise ValueError("write auto, or a standard deviation from 0 to 1, such as 0.1") from None

    @field_validator("baseline", "batch", mode="wrap")
    @classmethod
    def _is_a_duration_or_a_count(cls, value: object, _: object, info: ValidationInfo) -> timedelta | int:
        """Read a size as the one member of its union that it is written as, so that it has one error."""
        if _is_continuous(info):
            return parse_duration(refuse_counts(value))
        if isinstance(value, timedelta) or has_unit_of_time(value):
            return parse_duration(value)
        return _COUNTS[info.field_name].validate_python(value)

    @field_serializer("baseline", "batch")
    def _write_size(self, size: timedelta | int) -> str | int:
        return format_duration(size) if isinstance(size, timedelta) else size

    @model_validator(mode="after")
    def _can_be_charted(self, info: ValidationInfo) -> Self:
        if _is_continuous(info) and self.scale == "risk":
            raise ValueError(NO_RISK_SCALE)
        if isinstance(self.batch, timedelta):
            if self.batch > self.horizon:
                raise ValueError("batch is longer than a year, which needs at least one whole batch")
            baseline = self.baseline if isinstance(self.baseline, timedelta) else timedelta(0)
            if max(baseline, self.horizon) >= self.batch * MOST_BATCHES:
                raise ValueError(TOO_MANY_BATCHES)
        if self.sequences < _FEWEST_SEQUENCES:
            raise ValueError(f"sequences must be at least {_FEWEST_SEQUENCES} to place a limit")
        return self


def _is_continuous(info: ValidationInfo) -> bool:
    """Tell whether the keys are being validated, by `under`, for continuous follow-up."""
    return (info.context or {}).get("follow_up") == "continuous"
