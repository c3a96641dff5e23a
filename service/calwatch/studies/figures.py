"""The look that the studies' figures share."""

from collections.abc import Callable, Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under colour blindness.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]

ALPHA_LINE: dict[str, Any] = {"color": "grey", "linestyle": ":", "linewidth": 1}
"""The look of a line that marks alpha."""


def save_figure(draw: Callable[["Figure"], None], path: Path) -> None:
    """Draw without a display, and save as a PNG that is small enough to keep in a repository."""
    import matplotlib
    from matplotlib.figure import Figure
    from PIL import Image

    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rc("axes", prop_cycle=f"cycler(color={_COLOURS})", titlesize=10)
        matplotlib.rc("axes.spines", top=False, right=False)
        matplotlib.rc("font", size=9)
        matplotlib.rc("legend", frameon=False, fontsize=8)
        figure = Figure(layout="constrained")
        draw(figure)
        full_colour = BytesIO()
        figure.savefig(full_colour, format="png", dpi=100)
    picture = Image.open(full_colour).convert("RGB")
    picture.quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def plot_alarm_times(
    axes: "Axes",
    alarm_times: Mapping[str, ArrayLike],
    horizon: float,
    *,
    change: float | None = None,
    alpha: float | None = None,
) -> None:
    """Plot the share of runs that have alarmed by each time, a line for each label. Infinity is no alarm.

    A dashed upright line marks the change, and a dotted level one marks alpha.
    """
    for label, times in alarm_times.items():
        ordered = np.sort(np.asarray(times, float))
        steps = np.concatenate([[0], np.unique(ordered[ordered <= horizon]), [horizon]])
        share_alarmed = np.searchsorted(ordered, steps, "right") / max(ordered.size, 1)
        axes.step(steps, share_alarmed, where="post", label=label)
    if change is not None:
        axes.axvline(change, color="grey", linestyle="--", linewidth=1)
        axes.set_ylim(0, 1.02)
    if alpha is not None:
        axes.axhline(alpha, **ALPHA_LINE)
    axes.set(xlim=(0, horizon), xlabel="Episodes after the baseline", ylabel="Share of runs alarmed")
    axes.legend()


def plot_bars(axes: "Axes", rows: Sequence[str], lengths: Mapping[str, ArrayLike], height: float) -> None:
    """Plot a group of level bars for each of the `rows`. `lengths` has each label's bars, one for a row."""
    middle = (len(lengths) - 1) / 2
    for place, (label, bars) in enumerate(lengths.items()):
        axes.barh(np.arange(len(rows)) + height * (place - middle), bars, height, label=label)
    name_rows(axes, rows)
    axes.legend()


def name_rows(axes: "Axes", rows: Sequence[str]) -> None:
    """Name the rows 0, 1, 2 and so on of a plot, and put the first at the top."""
    axes.set_yticks(range(len(rows)), rows)
    axes.invert_yaxis()
