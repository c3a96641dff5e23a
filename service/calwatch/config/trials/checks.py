"""What a monitor's `challengers` must meet, beside its other keys."""

from datetime import timedelta
from itertools import combinations, product
from typing import TYPE_CHECKING

from calwatch.config.trials.challengers import USUAL_WITHIN, Challenger
from calwatch.config.trials.versions import overlap, scorer_name
from calwatch.config.values import format_duration

if TYPE_CHECKING:
    from calwatch.config.monitor import MonitorConfig


def check_challengers(monitor: "MonitorConfig") -> None:
    """Raise `ValueError` if some challenger could not be compared with the monitor's live model."""
    for challenger in monitor.challengers:
        try:
            _check_scores(challenger, monitor)
            _check_subgroup(challenger, monitor)
            _check_within(challenger, monitor.outcome.window)
        except ValueError as error:
            raise ValueError(f"the challenger {challenger.name!r} {error}") from None
    for one, other in combinations(monitor.challengers, 2):
        if one.name.casefold() == other.name.casefold():
            raise ValueError(f"two challengers are named {other.name!r}: give each its own name")
        # Results keep one score for each scorer, however many corrections of it are tried.
        is_same = _scorer(one, monitor) == _scorer(other, monitor)
        if is_same and one.has_own_scores and one.within != other.within:
            raise ValueError(
                f"the challengers {one.name!r} and {other.name!r} have the same scores: give both one within"
            )


def _scorer(challenger: Challenger, monitor: "MonitorConfig") -> str:
    return scorer_name(challenger.model or monitor.model, challenger.version).casefold()


def _check_scores(challenger: Challenger, monitor: "MonitorConfig") -> None:
    """Make sure that no score can be both the challenger's and the live model's."""
    if not challenger.has_own_scores:
        if not challenger.correction:
            raise ValueError("needs a model, a version or a correction, to tell it from the live model")
        return
    if (challenger.model or monitor.model).casefold() != monitor.model.casefold():
        return
    if not challenger.version:
        remedy = "remove its model" if challenger.correction else "give it a version, or another model"
        raise ValueError(f"has the monitor's own model, and so the live scores: {remedy}")
    if not monitor.version:
        raise ValueError(
            "is a version of the monitor's model, so the monitor would chart its scores too: "
            "set the monitor's version to the live one"
        )
    for live, shadow in product(monitor.version, challenger.version):
        if overlap(live, shadow):
            raise ValueError(
                f"has the version {shadow!r} and the monitor has {live!r}, so one score could be of both: "
                "make them distinct"
            )


def _check_subgroup(challenger: Challenger, monitor: "MonitorConfig") -> None:
    if not (challenger.correction and challenger.correction.subgroup):
        return
    subgroup = challenger.correction.subgroup
    names = [known.name for known in monitor.subgroups]
    starts = tuple(f"{covariate.casefold()}: " for covariate in monitor.subgroup_by)
    if subgroup.casefold() not in map(str.casefold, names) and not subgroup.casefold().startswith(starts):
        names += [f"{covariate}: VALUE" for covariate in monitor.subgroup_by]
        known = f"it has {', '.join(map(repr, names))}" if names else "add it under subgroups"
        raise ValueError(f"corrects the subgroup {subgroup!r}, which the monitor lacks: {known}")


def _check_within(challenger: Challenger, window: timedelta) -> None:
    # A stored monitor spells out every default, so the default must suit even the shortest window.
    if challenger.within > max(window, USUAL_WITHIN):
        raise ValueError(
            f"has a within beyond the outcome.window of {format_duration(window)}, "
            "when the outcome is already known: shorten it"
        )
