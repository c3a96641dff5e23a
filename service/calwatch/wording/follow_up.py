"""All that the page says or shows differently under fixed and under continuous follow-up."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from calwatch.config import MonitorConfig
from calwatch.wording.page import FATES, duration


@dataclass(frozen=True)
class FollowUpWords:
    """The words and choices for one kind of follow-up. Templates get one, and never ask which kind it is."""

    counts_days: bool
    """Whether what is charted is measured in days, and not in episodes."""
    level_heading: str
    """Whom the table of levels counts."""
    level_note: str | None
    """How to read the table of levels."""
    charted_note: str | None
    """How to read the table of charted outcomes, which stands in for the levels where there are none."""
    charted_curve_note: str | None
    """How to read the calibration plot, where it is of what was charted."""
    treated_heading: str
    """What the table of risk bands gives."""
    fates: Mapping[str, str]
    """What each fate means, by its name and in the page's order."""
    episode_length: Callable[[MonitorConfig], str]
    """Completes "An episode lasts ..."."""
    treatment_span: Callable[[MonitorConfig], str]
    """Completes "A treatment counts from the prediction ..."."""
    tolerated: str
    """What `chart.tolerance` is a factor of."""
    assumptions: Mapping[str, str]
    """What each value of the monitor's `assumption` means."""


def _treatment_window(monitor: MonitorConfig) -> str:
    assert monitor.treatment.window is not None
    return f"to {duration(monitor.treatment.window)} after it, and not after the outcome"


def _until_after_the_last_score(monitor: MonitorConfig) -> str:
    return (
        f"until {duration(monitor.outcome.window)} after the last one. "
        "It is followed continuously, under the score in force"
    )


_FIXED = FollowUpWords(
    counts_days=False,
    level_heading="Untreated patients",
    level_note=None,
    charted_note=None,
    charted_curve_note=None,
    treated_heading="Share treated",
    fates=FATES,
    episode_length=lambda monitor: duration(monitor.outcome.window),
    treatment_span=_treatment_window,
    tolerated="Odds",
    assumptions={
        "exchangeability": (
            "Whether a patient is treated depends on the predicted risk and the listed covariates, and on "
            "nothing else that foretells the outcome. If clinicians start acting on signs that the model "
            "does not see, untreated patients stop speaking for all, and the chart can alarm on a sound "
            "model."
        ),
        "constant_selection_bias": (
            "Clinicians may act on signs that the model does not see, but the gap in risk that this opens "
            "between untreated patients and all patients stays the same over time. If that gap moves, the "
            "chart can alarm on a sound model."
        ),
    },
)

_CONTINUOUS = FollowUpWords(
    counts_days=True,
    level_heading="First scores",
    level_note=(
        "Each episode counts for the window of its first score. A treated patient's predicted risk is cut by "
        "what was still to come."
    ),
    charted_note=(
        "Predicted outcomes take each score's risk as spread evenly over its window, so compare the ratios "
        "with each other rather than with 1."
    ),
    charted_curve_note="The risk over one window, at the rate seen under each score.",
    treated_heading="Share treated within a week",
    fates={
        **FATES,
        "open": "still being followed",
        "treated": "followed until then",
        "monitored": "never treated",
    },
    episode_length=_until_after_the_last_score,
    treatment_span=lambda _: "on. A patient counts until then",
    tolerated="Hazards",
    # The configuration allows no other assumption under continuous follow-up.
    assumptions={
        "exchangeability": (
            "Whether a patient is treated or sent home next depends on the scores so far and the listed "
            "covariates. If clinicians start acting on signs that the model does not see, those not yet "
            "treated stop speaking for all, and the chart can alarm on a sound model."
        ),
    },
)

FOLLOW_UP_WORDS = {"fixed": _FIXED, "continuous": _CONTINUOUS}
"""The words for each value of a monitor's `follow_up`."""
