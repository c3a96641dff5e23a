"""One entry of `monitors`: which events make an episode, and what is charted."""

import re
from datetime import timedelta
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.config.chart import ChartSettings
from calwatch.config.chart_choice import AnyChartSettings, chart_settings
from calwatch.config.code_lists import Code, Codes
from calwatch.config.features import Features
from calwatch.config.methods import METHODS, methods_that
from calwatch.config.subgroups import MOST_SUBGROUPS, Condition, Covariate, GroupName, Subgroup
from calwatch.config.trials.challengers import MOST_CHALLENGERS, Challenger
from calwatch.config.trials.checks import check_challengers
from calwatch.config.trials.hold_out import HoldOut
from calwatch.config.trials.versions import VersionPatterns, scorer_name
from calwatch.config.values import Duration, Name, Section


class TreatmentRule(Section):
    """Which treatments take a patient out of standard care."""

    codes: Codes
    """Treatment codes, patterns in which `*` is any text, or `{file: NAME}`. Case does not matter."""
    window: Duration | None = None
    """How long after the prediction a treatment still counts. `fixed` follow-up needs it."""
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

    codes: Codes = Field(min_length=1)
    """Outcome codes, matched as treatment codes are."""
    window: Duration
    """The length of an episode: how far ahead the model predicts."""
    lookback: Duration = timedelta(0)
    """How long before the prediction an outcome shows that the patient already had it."""
    starts: Duration = timedelta(0)
    """An onset sooner than this after the prediction makes the episode `early_outcome`."""
    if_missing: Literal["negative", "exclude"] = "negative"
    """What an episode with no outcome event is: `negative`, or with `exclude` it is `no_outcome`."""
    until: Codes = ()
    """Codes on the outcomes feed that end follow-up, such as a discharge or a competing death."""
    if_ended: Literal["negative", "exclude"] = "negative"
    """Under `fixed`, what an episode that `until` ends is: `negative`, or with `exclude` it is `censored`."""
    encounter: Literal["same", "any", "other"] = "same"
    """Under `join_on: encounter`, the encounters in which the outcome counts. A readmission is in `other`."""
    deaths: Codes | None = None
    """Which of `codes` and `until` mean that the patient died. Left out, it is the usual names for a death.
    `[]` turns the rules about deaths off."""
    death_margin: Duration | None = None
    """How long after an `until` event a death still counts as the outcome. Left out, it is 3 hours, and
    deaths later within a day give a warning."""

    @model_validator(mode="after")
    def _starts_inside_the_window(self) -> Self:
        if self.starts > self.window:
            raise ValueError("starts is longer than window, so no outcome could count")
        return self

    @model_validator(mode="after")
    def _until_is_something_else(self) -> Self:
        if {code.casefold() for code in self.codes} & {code.casefold() for code in self.until}:
            raise ValueError("a code is in both codes and until: the outcome ends follow-up by itself")
        if self.if_ended == "exclude" and not self.until:
            raise ValueError("if_ended needs until, which lists the codes that end follow-up")
        return self

    @model_validator(mode="after")
    def _deaths_are_listed(self) -> Self:
        for death in self.deaths or ():
            if not any(_covers(name, death) or _covers(death, name) for name in (*self.codes, *self.until)):
                raise ValueError(f"deaths has {death}, which is not among codes or until: add it to one")
        return self


def _covers(pattern: str, code: str) -> bool:
    """Tell whether a listed name, which may be a pattern, matches a code."""
    return bool(re.fullmatch(".*".join(map(re.escape, pattern.split("*"))), code, re.IGNORECASE))


class MonitorConfig(Section):
    """One model, watched among the patients who got standard care."""

    name: Name
    """Names the monitor in alarms, metrics and stored state."""
    model: Code
    """The `model` of the predictions to watch."""
    version: VersionPatterns = ()
    """Only the scores whose `model_version` matches this pattern, or one of a list. In a pattern, `*` is any
    text, and `""` stands for no version. Left out, every version is watched."""
    follow_up: Literal["fixed", "continuous"] = "fixed"
    """`fixed` charts whole windows from an episode's first score, and `continuous` charts time at risk under
    the score in force. The default is `continuous` where `treatment` has no `window`."""
    where: dict[Name, Condition] = {}
    """Who is eligible, by the conditions of a subgroup. Under `fixed`, an episode's first score decides."""
    treatment: TreatmentRule = TreatmentRule(codes=(), window=timedelta(0))
    """Left out, every patient has standard care."""
    outcome: OutcomeRule
    """What the model predicts."""
    grace: Duration
    """How far out of time order an event may arrive."""
    join_on: Literal["patient", "encounter"] = "patient"
    """Whether an episode belongs to a patient, or to one encounter of a patient."""
    covariates: tuple[Covariate, ...] = Field((), max_length=32)
    """Up to 32 things that clinicians use, beside the score, to choose whom to treat."""
    subgroups: tuple[Subgroup, ...] = Field((), max_length=MOST_SUBGROUPS)
    """Up to 32 groups of patients that are also watched by themselves, within the monitor's one budget."""
    subgroup_by: tuple[Name, ...] = Field((), max_length=MOST_SUBGROUPS)
    """Covariates that give a further subgroup for each of their values. On a period chart, the baseline's."""
    groups: tuple[GroupName, ...] = Field((), max_length=MOST_SUBGROUPS)
    """Covariates, such as `race` or `unit`, for each of whose values the review has a row. The chart does not
    read them, and they may be missing."""
    features: Features = ()
    """Up to 100 of the model's logged inputs, which come as covariates do, or `all` for whatever comes. The
    chart does not read them, and they may be missing."""
    challengers: tuple[Challenger, ...] = Field((), max_length=MOST_CHALLENGERS)
    """Up to 8 shadow models or corrections, which the review compares with the live model."""
    hold_out: HoldOut | None = None
    """Set it if the hospital hides a random share of the scores, so that the review compares the arms."""
    training_share: float = Field(0, ge=0, lt=1)
    """The share of patients that is set aside for retraining and never monitored."""
    assumption: Literal["exchangeability", "constant_selection_bias"] = "exchangeability"
    """Why untreated patients can speak for all."""
    chart: AnyChartSettings = Field(default_factory=CalendarChartSettings)
    """The statistics. Left out, it is a calendar chart with its defaults."""
    threshold: float | None = Field(None, gt=0, lt=1)
    """The risk at which the model alerts, from 0 to 1. It adds PPV, sensitivity and other measures. For a
    classifier, the risk worth acting on."""
    owner: Name | None = None
    """Whom to call about the model. Verdicts and alarms name it."""

    @property
    def counted_chart(self) -> ChartSettings:
        """A period chart with its sizes as counts: of episodes, or under continuous follow-up of batches."""
        assert not isinstance(self.chart, CalendarChartSettings), "a calendar chart has no period to count"
        return self.chart if isinstance(self.chart, ChartSettings) else self.chart.in_batches()

    @property
    def covariate_names(self) -> frozenset[str]:
        """Every covariate that the chart reads, for its calibration, a subgroup or eligibility."""
        in_subgroups = {name for subgroup in self.subgroups for name in subgroup.where}
        in_calibration = frozenset(covariate.name for covariate in self.covariates)
        return in_calibration.union(in_subgroups, self.subgroup_by, self.where)

    @property
    def group_names(self) -> tuple[str, ...]:
        """The covariates each of whose values is a group in the review: `groups`, then `subgroup_by`."""
        by_key: dict[str, str] = {}
        for name in (*self.groups, *self.subgroup_by):
            by_key.setdefault(name.casefold(), name)
        return tuple(by_key.values())

    @property
    def kept_names(self) -> frozenset[str]:
        """Every covariate that is read of a prediction, and that its result keeps."""
        return self.covariate_names.union(self.groups)

    @property
    def listed_features(self) -> tuple[str, ...]:
        """The features that are named. Under `features: all` there are none."""
        return () if self.features == "all" else self.features

    @property
    def models(self) -> tuple[str, ...]:
        """Its model, and those that its challengers name."""
        return self.model, *(challenger.model for challenger in self.challengers if challenger.model)

    @property
    def scorer_name(self) -> str:
        """Its model, with its `version` if it has one, as in `sepsis (version 2.*)`."""
        return scorer_name(self.model, self.version) if self.version else self.model

    def listed(self, feed: str) -> tuple[tuple[str, ...], ...]:
        """Return the monitor's lists of codes on a feed. On predictions, its `scorer_name` is the one list.

        An event counts once for each list that it matches.
        """
        if feed == "predictions":
            return ((self.scorer_name,),)
        lists = [self.treatment.codes] if feed == "treatments" else [self.outcome.codes, self.outcome.until]
        return tuple(filter(None, lists))

    @model_validator(mode="before")
    @classmethod
    def _follow_continuously_without_a_treatment_window(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        rule = data.get("treatment")
        if isinstance(rule, TreatmentRule):
            rule = vars(rule)
        if isinstance(rule, dict) and rule.get("window") is None:
            data = {"follow_up": "continuous", **data}
        if data.get("follow_up") != "continuous":
            return data
        if data.get("assumption") == "constant_selection_bias":
            raise ValueError(
                "assumption constant_selection_bias is about risks over a whole window, and says nothing "
                "of hazards: remove it, or use follow_up: fixed with a treatment.window"
            )
        return {"chart": {}, "treatment": {"codes": []}, **data}

    @field_validator("chart", mode="wrap")
    @classmethod
    def _is_the_chart_that_its_keys_choose(cls, chart: object, _: object, info: ValidationInfo) -> object:
        """Validate `chart` as the one member of its union that suits its keys and the follow-up."""
        return chart_settings(info.data.get("follow_up"), chart)

    @model_validator(mode="after")
    def _suits_its_follow_up(self) -> Self:
        if self.follow_up == "fixed":
            if self.treatment.window is None:
                raise ValueError("follow_up: fixed needs treatment.window: how long a treatment still counts")
        elif self.treatment.window is not None:
            raise ValueError(
                "under continuous follow-up a treatment counts whenever it comes: remove treatment.window"
            )
        elif self.outcome.if_missing == "exclude":
            raise ValueError(
                "continuous follow-up charts time before it can know that no outcome will be reported: "
                "remove outcome.if_missing, and end follow-up with outcome.until"
            )
        elif self.outcome.if_ended == "exclude":
            raise ValueError(
                "continuous follow-up keeps the time before an until event: remove outcome.if_ended"
            )
        elif not self.outcome.window:
            raise ValueError("continuous follow-up needs time to follow: outcome.window must be above 0")
        return self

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
        if self.outcome.encounter != "same" and self.join_on != "encounter":
            raise ValueError("outcome.encounter needs join_on: encounter")
        if (self.subgroups or self.subgroup_by) and not METHODS[self.chart.method].alternatives:
            able = methods_that(lambda method: method.alternatives)
            raise ValueError(
                f"subgroups share their alpha through the {able} chart: set chart.method to {able}"
            )
        known = self.chart.known.covariates if self.chart.known else ()
        if known and len(known) != len(self.covariates):
            raise ValueError("chart.known.covariates needs one coefficient for each entry of covariates")
        terms = zip(known, self.covariates, strict=False)
        if any(coefficient and covariate.type == "categorical" for coefficient, covariate in terms):
            raise ValueError("chart.known.covariates: the coefficient of a categorical covariate must be 0")
        for key, entries in (("covariates", self.covariates), ("subgroups", self.subgroups)):
            if len({entry.name.casefold() for entry in entries}) < len(entries):
                raise ValueError(f"two {key} have the same name")
        check_challengers(self)
        return self
