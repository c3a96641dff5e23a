"""One entry of `monitors`: which events make an episode, and what is charted."""

from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from calwatch.config.chart import ChartSettings
from calwatch.config.methods import METHODS, methods_that
from calwatch.config.subgroups import Covariate, Subgroup
from calwatch.config.values import Duration, Name, Section


def _number_as_text(value: object) -> object:
    if isinstance(value, bool | float):
        raise ValueError("put this code in quotes: YAML has read it as a decimal number or as true or false")
    return str(value) if isinstance(value, int) else value


Code = Annotated[Name, BeforeValidator(_number_as_text)]


class TreatmentRule(Section):
    """Which treatments take a patient out of standard care."""

    codes: tuple[Code, ...]
    """Treatment codes, matched whatever their case."""
    window: Duration
    """How long after the prediction a treatment still counts."""
    lookback: Duration = timedelta(0)
    """How long before the prediction a treatment already counts."""
    min_count: int = Field(1, ge=1)
    """How many treatments make the episode `treated`."""
    distinct: bool = False
    """Count different codes rather than doses."""

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.distinct and self.min_count > len(self.codes):
            raise ValueError("min_count is more than the number of codes, so nobody could count as treated")
        return self


class OutcomeRule(Section):
    """Which outcomes the model predicts."""

    codes: tuple[Code, ...] = Field(min_length=1)
    """Outcome codes, matched whatever their case."""
    window: Duration
    """The length of an episode: how far ahead the model predicts."""
    lookback: Duration = timedelta(0)
    """How long before the prediction an outcome shows that the patient already had it."""
    starts: Duration = timedelta(0)
    """An onset sooner than this after the prediction makes the episode `early_outcome`."""
    if_missing: Literal["negative", "exclude"] = "negative"
    """What an episode with no outcome event is: a negative, or `no_outcome`."""

    @model_validator(mode="after")
    def _starts_inside_the_window(self) -> Self:
        if self.starts > self.window:
            raise ValueError("starts is longer than window, so no outcome could count")
        return self


class MonitorConfig(Section):
    """One model, watched among the patients who got standard care."""

    name: Name
    """Names the monitor in alarms, metrics and stored state."""
    model: Code
    """The `model` of the predictions to watch."""
    treatment: TreatmentRule
    outcome: OutcomeRule
    grace: Duration
    """How far out of time order an event may arrive."""
    join_on: Literal["patient", "encounter"] = "patient"
    """Whether an episode belongs to a patient, or to one encounter of a patient."""
    covariates: tuple[Covariate, ...] = Field((), max_length=32)
    """Covariates of the prediction that calibration is stratified by."""
    subgroups: tuple[Subgroup, ...] = Field((), max_length=32)
    """Slices of patients that are watched within the monitor's one alpha."""
    training_share: float = Field(0, ge=0, lt=1)
    """The share of patients that is set aside for retraining and never monitored."""
    assumption: Literal["exchangeability", "constant_selection_bias"] = "exchangeability"
    """Why untreated patients can speak for all."""
    chart: ChartSettings = Field(default_factory=ChartSettings)

    @property
    def covariate_names(self) -> frozenset[str]:
        """Every covariate that the monitor reads, for its calibration or for a subgroup."""
        in_subgroups = {name for subgroup in self.subgroups for name in subgroup.where}
        return frozenset(covariate.name for covariate in self.covariates) | in_subgroups

    @model_validator(mode="before")
    @classmethod
    def _default_to_the_risk_scale_under_selection_bias(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("assumption") == "constant_selection_bias":
            chart = data.get("chart", {})
            if isinstance(chart, dict):
                return {**data, "chart": {"scale": "risk", **chart}}
        return data

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.assumption == "constant_selection_bias" and self.chart.scale != "risk":
            raise ValueError(
                "assumption constant_selection_bias holds on the risk scale only: set chart.scale to risk"
            )
        if self.subgroups and not METHODS[self.chart.method].alternatives:
            able = methods_that(lambda method: method.alternatives)
            raise ValueError(
                f"subgroups share their alpha through the {able} chart: set chart.method to {able}"
            )
        known = self.chart.known.covariates if self.chart.known else ()
        if known and len(known) != len(self.covariates):
            raise ValueError("chart.known.covariates needs one coefficient for each entry of covariates")
        if any(
            c and covariate.type == "categorical"
            for c, covariate in zip(known, self.covariates, strict=False)
        ):
            raise ValueError("chart.known.covariates: the coefficient of a categorical covariate must be 0")
        for key, entries in (("covariates", self.covariates), ("subgroups", self.subgroups)):
            if len({entry.name.casefold() for entry in entries}) < len(entries):
                raise ValueError(f"two {key} have the same name")
        return self
