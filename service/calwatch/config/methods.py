"""The chart methods. All that differs between them outside `calwatch.charts` is declared here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal


@dataclass(frozen=True)
class Method:
    """What one value of `chart.method` can do, and where it is computed."""

    summary: str
    """What it is, as the words that follow its name in the configuration's reference."""
    package: str
    """The subpackage of `calwatch.charts` whose `chart.py` computes it, as the class that `CHART` names."""
    charts: Mapping[str, str]
    """Each chart that it draws, and what the page says of it. With `alternatives`, theirs comes first."""
    bootstrap: bool = False
    """Its limits come from `sequences` bootstrap sequences, and so hold false alarms to `alpha`."""
    alternatives: bool = False
    """It weighs named alternatives, which `subgroups`, `tolerance` and `direction` need."""
    bounded: bool = False
    """It limits the weight of a wild covariate."""
    prior: bool = False
    """It takes `prior_shift`."""
    adapts: bool = False
    """It allows for what the paper leaves out: a bent curve by default, repeat patients, and seasons."""
    hazards: bool = False
    """It can chart time at risk, as `follow_up: continuous` needs."""


_SCORE_CHART = {"score": "adds up how far outcomes stray from the baseline's calibration"}

METHODS = {
    "combined": Method(
        "adds likelihood-ratio charts to the paper's CUSUM",
        package="cusum",
        charts={"shift": "weighs a range of possible shifts against no change", **_SCORE_CHART},
        bootstrap=True,
        alternatives=True,
        bounded=True,
        adapts=True,
        hazards=True,
    ),
    "score": Method(
        "is the paper's CUSUM alone", package="cusum", charts=_SCORE_CHART, bootstrap=True, hazards=True
    ),
    "bayes": Method(
        "is the posterior probability of a change",
        package="bayes",
        charts={"bayes": "follows the probability that calibration has changed"},
        prior=True,
    ),
}

# A type checker cannot follow a `Literal` that is built at run time.
if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Literal[*METHODS]


def methods_that(can: Callable[[Method], bool]) -> str:
    """Name the methods that can do something, for an error that says which to choose.

    >>> methods_that(lambda method: method.prior)
    'bayes'
    """
    return " or ".join(name for name, method in METHODS.items() if can(method))
