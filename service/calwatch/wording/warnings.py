"""The message of each warning in `findings/warnings.py`: what is wrong, and what to do about it."""

from functools import singledispatch

from calwatch.episodes.fates import Fate
from calwatch.findings import warnings
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.findings.mending import CODE_KEYS
from calwatch.wording.features.shifts import shift_in_words
from calwatch.wording.feeds.warnings import feed_warning_in_words
from calwatch.wording.patients import biases
from calwatch.wording.patients.anchors import drift_in_words, ranking_in_words
from calwatch.wording.phrases import Subject, percent, sentences
from calwatch.wording.proof.hold_out import flaws_in_words
from calwatch.wording.proof.mixing import mixed_in_words
from calwatch.wording.sizes import size_in_words


@singledispatch
def warning_in_words(warning: warnings.Finding, subject: Subject) -> str:
    """The message of any warning. The function that is registered below for its class writes it."""
    raise NotImplementedError(f"{type(warning).__name__} has no wording")


# The model is not watched.


@warning_in_words.register
def _model_silent(warning: warnings.ModelSilent, subject: Subject) -> str:
    rate = warning.usual_scores_per_day
    decimals = 1 if rate < 10 else 0
    return (
        f"Not watched: model {subject.monitor.scorer_name} has sent no score since "
        f"{subject.day(warning.since_day)}, though the feed goes on. "
        f"It used to send about {rate:,.{decimals}f} a day."
    )


@warning_in_words.register
def _column_blank(warning: warnings.ColumnBlank, subject: Subject) -> str:
    if not warning.was_ever_filled:
        return (
            f"Not watched: no prediction has a column or key called {warning.column} with a value in it, so "
            f"no episode can be charted. Check its spelling under {warning.read_by}."
        )
    if warning.read_by == "where":
        what = f"{warning.column}, by which the monitor's `where` picks its patients, has been blank in"
    else:
        what = f"the covariate {warning.column} has been missing from"
    return (
        f"Not watched: {what} most predictions since {subject.day(warning.since_day)}, so their episodes "
        "cannot be charted."
    )


@warning_in_words.register
def _nothing_charted(warning: warnings.NothingCharted, subject: Subject) -> str:
    how_many = "hardly any" if warning.was_ever_charted else "no"
    return (
        f"Not watched: {how_many} episode has reached the chart since {subject.day(warning.since_day)}. "
        f"Many are {warning.fate}: {Fate[warning.fate].rule.meaning}."
    )


# The model's risks are wrong.


@warning_in_words.register
def _miscalibrated(warning: warnings.Miscalibrated, subject: Subject) -> str:
    return sentences(size_in_words(warning.size, subject), *remarks_on_miscalibration(warning))


def remarks_on_miscalibration(warning: warnings.Miscalibrated) -> list[str]:
    """The sentences that follow the error's size, and help to read it."""
    remarks = []
    if warning.beyond_selection_bias:
        remarks.append("No bias in who is treated could explain it.")
    if warning.is_gross:
        remarks.append("So large a gap suggests a wrong risk_scale, outcome code or window.")
    if warning.was_in_baseline:
        remarks.append("It was so in the baseline too, which the chart takes as normal.")
    return remarks


@warning_in_words.register
def _ranks_poorly(warning: warnings.RanksPoorly, subject: Subject) -> str:
    return ranking_in_words(warning.ranking, subject)


@warning_in_words.register
def _drifted(warning: warnings.Drifted, subject: Subject) -> str:
    return drift_in_words(warning, subject)


# The model's scores have moved.


@warning_in_words.register
def _scores_stuck(warning: warnings.ScoresStuck, subject: Subject) -> str:
    return (
        f"The scores are stuck: {warning.share_after:.0%} were near {percent(warning.risk)} from "
        f"{subject.day(warning.since_day)}, against {warning.share_before:.0%} before."
    )


@warning_in_words.register
def _median_shifted(warning: warnings.MedianShifted, subject: Subject) -> str:
    return (
        f"The scores have shifted: their median went from {percent(warning.median_before)} to "
        f"{percent(warning.median_after)} on {subject.day(warning.since_day)}."
    )


@warning_in_words.register
def _spread_shifted(warning: warnings.SpreadShifted, subject: Subject) -> str:
    before = " to ".join(map(percent, warning.range_before))
    after = " to ".join(map(percent, warning.range_after))
    return (
        f"The scores have shifted: most were from {before} until {subject.day(warning.since_day)}, "
        f"and then from {after}."
    )


@warning_in_words.register
def _labels_shifted(warning: warnings.LabelsShifted, subject: Subject) -> str:
    return (
        f"The labels have shifted: the share labelled 1 went from {percent(warning.share_before)} to "
        f"{percent(warning.share_after)} on {subject.day(warning.since_day)}."
    )


# The model's inputs have moved.

warning_in_words.register(FeaturesShifted, shift_in_words)


# The configuration was not taken on.


@warning_in_words.register(warnings.ChangeRefused)
@warning_in_words.register(warnings.RemovalRefused)
def _refused(warning: warnings.ChangeRefused | warnings.RemovalRefused, subject: Subject) -> str:
    return f"The configuration was not taken on: {reason_for_refusal(warning)}."


def reason_for_refusal(warning: warnings.ChangeRefused | warnings.RemovalRefused) -> str:
    """Why a monitor goes on as it was stored, as a clause that a log or a command can also use."""
    if isinstance(warning, warnings.RemovalRefused):
        return (
            "it is no longer in the configuration, but its alarm is raised, so it goes on until "
            "`calwatch restart` has closed that and the workers are started again"
        )
    may_be_mended = set(warning.keys) <= CODE_KEYS
    return (
        f"changing {', '.join(warning.keys)} would invalidate its running chart, so it goes on under its "
        "old settings. Put those back, give the new ones a new monitor name, or begin a new baseline "
        "under them: run `calwatch restart` on this monitor with this configuration"
    ) + (
        ". If it only adds codes, `calwatch mend` takes them on and keeps the chart" if may_be_mended else ""
    )


# The chart is weaker than it seems.


@warning_in_words.register
def _blind_spot(warning: warnings.BlindSpot, subject: Subject) -> str:
    return (
        f"At least {warning.least_share_treated:.0%} of recent patients in the band {warning.band} were "
        "treated, so a change in calibration there cannot be seen."
    )


@warning_in_words.register
def _unsound_hold_out(warning: warnings.UnsoundHoldOut, subject: Subject) -> str:
    return flaws_in_words(warning.flaws)


@warning_in_words.register
def _curve_misfit(warning: warnings.CurveMisfit, subject: Subject) -> str:
    return (
        "The baseline's calibration curve is bent, so a change in who is treated can raise a false alarm. "
        "Set curve: spline and restart the monitor."
    )


@warning_in_words.register
def _covariate_unused(warning: warnings.CovariateUnused, subject: Subject) -> str:
    cause = "was constant" if warning.is_numeric else "had no two categories common enough to compare"
    return f"Covariate {warning.covariate} is left out until a restart, as it {cause} in the baseline."


@warning_in_words.register
def _unseen_category(warning: warnings.UnseenCategory, subject: Subject) -> str:
    return (
        f"Over {warning.least_share:.0%} of recent patients have a category of {warning.covariate} that was "
        "rare or absent in the baseline, and are charted as its commonest one. A restart takes it in."
    )


@warning_in_words.register
def _no_subgroups_found(warning: warnings.NoSubgroupsFound, subject: Subject) -> str:
    return (
        f"subgroup_by: no value of {warning.covariate} had ten patients in the baseline, "
        "so it gives no subgroup."
    )


@warning_in_words.register
def _empty_subgroup(warning: warnings.EmptySubgroup, subject: Subject) -> str:
    return (
        f"Subgroup {warning.subgroup} has had no monitored patient in this period or its baseline. "
        "Check the covariates and values in its `where`."
    )


warning_in_words.register(warnings.VersionsMixed, mixed_in_words)


@warning_in_words.register
def _mixed_predictions(warning: warnings.MixedPredictions, subject: Subject) -> str:
    return (
        "The model has sent both risks and labels, and only the kind that its baseline had is charted. "
        "If it has changed for good, restart the monitor."
    )


@warning_in_words.register
def _treatment_timing(warning: warnings.TreatmentTiming, subject: Subject) -> str:
    return biases.mistiming_in_words(warning, subject)


@warning_in_words.register
def _dates_alone(warning: warnings.DatesAlone, subject: Subject) -> str:
    return biases.coarse_times_in_words("have a date and no time", "day")


@warning_in_words.register
def _whole_hours(warning: warnings.WholeHours, subject: Subject) -> str:
    return biases.coarse_times_in_words("are timed in whole hours", "hour")


@warning_in_words.register
def _deaths_after_discharge(warning: warnings.DeathsAfterDischarge, subject: Subject) -> str:
    return (
        "Some deaths are stamped 3 to 24 hours after the discharge, or other until event, that ended "
        "follow-up, so those patients count as survivors. If they died in hospital, set "
        "outcome.death_margin: 24h. If they had left, set outcome.death_margin: 3h."
    )


@warning_in_words.register
def _scores_after_death(warning: warnings.ScoresAfterDeath, subject: Subject) -> str:
    return (
        "Some patients are scored after their death, and count as at risk, since the monitor lists no death. "
        "Add the outcomes' code for it, such as death, to outcome.until. If that code is no death, set "
        "outcome.deaths: []."
    )


@warning_in_words.register
def _treatment_moved(warning: warnings.TreatmentMoved, subject: Subject) -> str:
    what_moved = biases.what_moved(warning, subject)
    return sentences(what_moved, biases.why_no_alarm(warning), biases.remedy_for_bias(warning))


# Events do not reach the monitor.

for _warning_class, _wording in feed_warning_in_words.registry.items():
    if _warning_class is not object:
        warning_in_words.register(_warning_class, _wording)


# Warnings that an earlier release stored keep their words.


@warning_in_words.register(warnings.WordedWarning)
@warning_in_words.register(warnings.WordedNotWatched)
@warning_in_words.register(warnings.WordedShift)
def _as_stored(
    warning: warnings.WordedWarning | warnings.WordedNotWatched | warnings.WordedShift, subject: Subject
) -> str:
    return warning.message
