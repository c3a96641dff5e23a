"""The keys of `chart` that every chart takes, and those of period charts."""

import math
from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, ValidatorFunctionWrapHandler, field_validator, model_validator

from calwatch.config.methods import METHODS, MethodName, methods_that
from calwatch.config.values import Duration, Section

# Upper bounds on a baseline or a period: in episodes, and under continuous follow-up in batches.
MOST_EPISODES = 10_000_000
MOST_BATCHES = 20_000
MOST_SEQUENCES = 1_000_000
_NO_WHOLE_BATCH = "batch is larger than horizon: a period needs at least one whole batch"
NO_RISK_SCALE = "continuous follow-up looks for a multiplied hazard: remove scale: risk"
TOO_MANY_BATCHES = f"batch is too short: a baseline or a period must have under {MOST_BATCHES:,}"


def _refuse_truth_values(value: object) -> object:
    # YAML reads `yes` and `on` as true, which pydantic would take for 1.
    if isinstance(value, bool):
        raise ValueError("write a number")
    return value


def refuse_counts(value: object) -> object:
    """Raise if a size that must be a duration is written as a number of episodes."""
    if isinstance(value, int) and value:
        raise ValueError(
            "continuous follow-up charts by time, not by episodes: write a duration, such as 90d"
        )
    return value


def has_unit_of_time(value: object) -> bool:
    """Tell whether a size is written as a duration, even a faulty one."""
    return isinstance(value, str) and value.strip().endswith(tuple("ywdhms"))


Whole = Annotated[int, BeforeValidator(_refuse_truth_values)]
Number = Annotated[float, BeforeValidator(_refuse_truth_values)]
Deviation = Annotated[float, Field(ge=0, le=1), BeforeValidator(_refuse_truth_values)]
Coefficient = Annotated[float, Field(ge=-1e6, le=1e6), BeforeValidator(_refuse_truth_values)]


class KnownCalibration(Section):
    """The log odds of the outcome before any change: intercept + slope * logit(risk) + covariate terms."""

    slope: Coefficient = 1.0
    """1 is perfect. For a classifier, the log odds ratio between its two labels."""
    intercept: Coefficient = 0.0
    """0 is perfect."""
    covariates: tuple[Coefficient, ...] = ()
    """One coefficient for each covariate, in order and in its natural unit. A categorical one's must be 0.
    None given means that all are 0."""


class PowerSpending(Section):
    """After a share t of the period, alpha * t ** power has been spent."""

    power: float = Field(ge=0.1, le=10)
    """Below 1 favours early changes, above 1 late ones."""


class CommonChartKeys(Section):
    """The keys that every chart takes.

    A monitor has a calendar chart, unless it sets any of `alpha`, `horizon`, `known` and `method`. Then it
    has a period chart.
    """

    scale: Literal["logit", "risk"] = "logit"
    """Look for a shift in the log odds (`logit`) or in the `risk` itself. `assumption:
    constant_selection_bias` needs `risk`, and makes it the default."""
    norm: Literal["l1", "l2"] = "l1"
    """How the paper's chart measures a sum of gradients. A calendar chart does not read it."""
    estimator: Literal["firth", "mle"] = "firth"
    """How the calibration before any change is fitted: `firth` is penalised and always has a fit. With `mle`,
    `method: score` is the paper's chart exactly."""
    curve: Literal["auto", "line", "spline"] = "auto"
    """The fitted calibration's shape in logit(risk). `auto` is the `spline` for a baseline of 400 episodes
    with 20 of each outcome, and otherwise the `line`. With `known`, or another method than `combined`, the
    default is `line`."""
    prediction: Literal["auto", "risk", "label"] = "auto"
    """`auto` takes predictions for a classifier's labels if all in the baseline are exactly 0 or 1."""
    spending: Literal["linear"] | PowerSpending = "linear"
    """How the budget of false alarms is spread over a year or a period: `linear`, or `{power: P}`."""
    seed: Whole = Field(0, ge=0, lt=2**64)
    """Seeds the bootstrap."""
    tolerance: float = Field(1.0, ge=1, le=10)
    """An odds ratio: odds that rise or fall by no more than this factor count as unchanged. A period chart
    needs `combined` for it."""
    direction: Literal["both", "under_prediction", "over_prediction"] = "both"
    """`under_prediction` watches only for more outcomes than expected, and `over_prediction` for fewer. A
    period chart needs `combined` for any but `both`."""

    @field_validator("spending", mode="wrap")
    @classmethod
    def _name_both_forms(cls, value: object, check: ValidatorFunctionWrapHandler) -> object:
        try:
            return check(value)
        except ValueError:
            raise ValueError("write linear, or {power: P} with P from 0.1 to 10") from None


class ChartKeys(CommonChartKeys):
    """A period chart asks whether anything at all has changed, and raises one alarm until it is restarted."""

    method: MethodName = Field(
        "combined", description=" ".join(f"`{name}` {method.summary}." for name, method in METHODS.items())
    )
    known: KnownCalibration | None = None
    """A calibration to hold the model to, in place of a fitted one. `{}` is perfect calibration."""
    seasonal: bool = False
    """Let the fitted calibration swing with the time of year. It needs `combined`, and no `known`."""
    wander: Deviation = 0.0
    """How far the level of the log odds strays from month to month with nobody to blame, as a standard
    deviation such as 0.1. The limits allow for it. 0 is the paper's exact null. `bayes` cannot take it."""
    alpha: float = Field(0.1, gt=0, lt=1)
    """The chance of a false alarm in one period."""
    sequences: Whole = Field(default_factory=int, ge=1, le=MOST_SEQUENCES)
    """Bootstrap sequences behind the limits. By default 5 * batches / alpha, within 2,000 to 50,000. Time and
    memory are proportional to it."""
    prior_shift: float | None = Field(None, gt=0, le=10)
    """For `bayes`, the prior standard deviation of each term's shift: by default 0.5 (logit), 0.1 (risk)."""

    @field_validator("wander", mode="before")
    @classmethod
    def _is_not_to_be_learned(cls, value: object) -> object:
        if value == "auto":
            raise ValueError(
                "a monitor that sets alpha, horizon, known or method does not learn its wander: "
                "write a standard deviation, such as 0.1"
            )
        return value

    @model_validator(mode="after")
    def _suits_the_method(self) -> Self:
        if "curve" not in self.model_fields_set and (self.known or not METHODS[self.method].adapts):
            # The model is frozen, and a default that is filled in here must still count as left out.
            vars(self).update(curve="line")
        if self.seasonal and not METHODS[self.method].adapts:
            raise ValueError(f"seasonal needs method: {methods_that(lambda m: m.adapts)}")
        if self.seasonal and self.known:
            raise ValueError("seasons are fitted, and a known calibration is not: remove known, or seasonal")
        if self.known and self.curve == "spline":
            raise ValueError("a known calibration is a line: remove known, or curve: spline")
        if not METHODS[self.method].alternatives and (self.tolerance > 1 or self.direction != "both"):
            raise ValueError(f"tolerance and direction need method: {methods_that(lambda m: m.alternatives)}")
        if self.wander and not METHODS[self.method].bootstrap:
            raise ValueError(f"wander needs method: {methods_that(lambda m: m.bootstrap)}")
        if not METHODS[self.method].prior and self.prior_shift is not None:
            raise ValueError(f"prior_shift needs method: {methods_that(lambda m: m.prior)}")
        return self

    def _fill_in_sequences(self, batches: int) -> None:
        """Give `sequences` its default for a period of this many batches, and check that it is enough.

        Until now it is 0 if it was left out.
        """
        wanted = min(50_000, max(2_000, 5 * batches / self.alpha))
        vars(self).update(sequences=self.sequences or round(wanted))
        if METHODS[self.method].bootstrap and self.alpha * (self.sequences + 1) < 5:
            raise ValueError("alpha * sequences must be at least 5 to place a limit: raise one of them")


class ChartSettings(ChartKeys):
    """The period chart of a `Monitor`, or of a monitor with `follow_up: fixed`. Its sizes count episodes.

    In the symbols of Feng et al., `baseline` is m, `baseline + horizon` is mK and `sequences` is B.

    >>> settings = ChartSettings(horizon=4000)
    >>> settings.batch, settings.sequences
    (20, 10000)
    """

    baseline: Whole = Field(1000, ge=0, le=MOST_EPISODES)
    """Monitored episodes before the chart starts."""
    horizon: Whole = Field(9000, ge=1, le=MOST_EPISODES)
    """Monitored episodes in one period."""
    batch: Whole = Field(default_factory=int, ge=1)
    """Episodes per chart point. By default horizon / 200, and at least 10."""

    def model_keys(self) -> "ChartSettings":
        """Return the keys that say what is fitted and looked for. Every chart's settings can be asked."""
        return self

    @field_validator("baseline", "horizon", "batch", mode="before")
    @classmethod
    def _is_no_duration(cls, value: object) -> object:
        if has_unit_of_time(value):
            raise ValueError("write a number of episodes; a duration needs follow_up: continuous")
        return value

    @model_validator(mode="after")
    def _fill_in_sizes(self) -> Self:
        vars(self).update(batch=self.batch or min(self.horizon, max(10, self.horizon // 200)))
        if self.batch > self.horizon:
            raise ValueError(_NO_WHOLE_BATCH)
        self._fill_in_sequences(math.ceil(self.horizon / self.batch))
        return self


class TimedChartSettings(ChartKeys):
    """The period chart of a monitor with `follow_up: continuous`. Its sizes are durations."""

    baseline: Duration = timedelta(days=90)
    """Event time before the chart starts."""
    horizon: Duration = timedelta(days=365)
    """The length of a period."""
    batch: Duration = timedelta(days=1)
    """Event time for each chart point."""

    def model_keys(self) -> ChartSettings:
        """Return the keys that say what is fitted and looked for. Every chart's settings can be asked."""
        return self.in_batches()

    def in_batches(self) -> ChartSettings:
        """The same chart with its sizes rounded up to whole batches, each of which counts as 1.

        >>> chart = TimedChartSettings(batch="7d").in_batches()
        >>> chart.baseline, chart.horizon, chart.batch
        (13, 53, 1)
        """
        baseline = max(1, self._batches_in(self.baseline))
        horizon = max(1, self._batches_in(self.horizon))
        return ChartSettings(**vars(self) | {"baseline": baseline, "horizon": horizon, "batch": 1})

    def _batches_in(self, duration: timedelta) -> int:
        """Count the batches in a duration, rounding up."""
        return -(-duration // self.batch)

    @field_validator("baseline", "horizon", "batch", mode="before")
    @classmethod
    def _is_no_count(cls, value: object) -> object:
        return refuse_counts(value)

    @model_validator(mode="after")
    def _can_chart_hazards(self) -> Self:
        if not METHODS[self.method].hazards:
            able = methods_that(lambda m: m.hazards)
            raise ValueError(
                f"method {self.method} has no model of time at risk: continuous follow-up needs {able}"
            )
        if self.known:
            raise ValueError(
                "a risk does not say when the outcome comes, so continuous follow-up must fit its hazard: "
                "remove known"
            )
        if self.scale == "risk":
            raise ValueError(NO_RISK_SCALE)
        if self.batch > self.horizon:
            raise ValueError(_NO_WHOLE_BATCH)
        if max(self.baseline, self.horizon) >= self.batch * MOST_BATCHES:
            raise ValueError(TOO_MANY_BATCHES)
        self._fill_in_sequences(self._batches_in(self.horizon))
        return self
