"""The keys of `chart` for a monitor that holds a budget of needless pages for each calendar year."""

from datetime import timedelta
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from calwatch.config.chart import ChartSettings, PowerSpending, Whole
from calwatch.config.values import Duration, Section

Wander = Literal["auto"] | Annotated[float, Field(ge=0, le=1)]


class CalendarChartSettings(Section):
    """The chart of a monitor that sets none of `alpha`, `horizon`, `known` and `method`."""

    method: ClassVar[str] = "combined"
    known: ClassVar[None] = None

    false_pages: float = Field(0.03, gt=0, le=12)
    """Needless pages in a calendar year, whatever the volume. Thirty monitors make about one."""
    wander: Wander = "auto"
    """How far the log odds stray from month to month with nobody to blame, as a standard deviation. `auto`
    starts at 0.1, and a year's data may raise it. 0 allows for none."""
    seasonal: bool = True
    """Let the fitted calibration swing with the time of year."""
    baseline: Duration | Whole = timedelta(days=90)
    """Event time before the chart starts or, under `fixed`, a number of monitored episodes."""
    batch: Duration | Whole = timedelta(days=1)
    """Event time for each chart point or, under `fixed`, a number of monitored episodes."""
    scale: Literal["logit", "risk"] = "logit"
    curve: Literal["auto", "line", "spline"] = "auto"
    prediction: Literal["auto", "risk", "label"] = "auto"
    spending: Literal["linear"] | PowerSpending = "linear"
    sequences: Whole = Field(2_000, ge=1, le=1_000_000)
    seed: Whole = Field(0, ge=0, lt=2**64)
    tolerance: float = Field(1.0, ge=1, le=10)
    direction: Literal["both", "under_prediction", "over_prediction"] = "both"

    def model_keys(self) -> ChartSettings:
        """Return the keys that say what is fitted and what is looked for, as the calibration's code takes them.

        The sizes and the `alpha` of the result are not this chart's, and must not be read.
        """
        shared = ("seasonal", "scale", "curve", "prediction", "tolerance", "direction")
        return ChartSettings(**{key: getattr(self, key) for key in shared})
