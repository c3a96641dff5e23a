"""The public `Monitor`: a chart's life cycle behind arrays and bytes."""

from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from calwatch.charts.chart import ChartAlarm, Point
from calwatch.charts.errors import ChartInputError
from calwatch.charts.inputs import checked_sample
from calwatch.charts.life_cycle import LifeCycle
from calwatch.config.chart import ChartSettings
from calwatch.storage import ArchiveError, Arrays, Header, Upgrades, pack, unpack, upgraded

_KIND = "calwatch.Monitor"


class Monitor:
    """Watches the calibration of predicted risks, one untreated episode after another.

    Give it episodes in the order of their predictions, each only once its whole outcome window has passed.
    The result depends on the episodes and `settings.seed` alone, never on how they are split into calls.

    Parameters
    ----------
    settings
        The method, the sizes of the baseline, period and batch, and the chance of a false alarm. They are the
        keys of `chart` in a configuration. If it is left out, all have their defaults.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> risk = rng.uniform(0.05, 0.45, 1000)
    >>> truth = np.where(np.arange(1000) < 600, risk, 2 * risk)  # the model decays after 600 episodes
    >>> monitor = Monitor(ChartSettings(baseline=400, horizon=600))
    >>> points = monitor.update(risk, rng.random(1000) < truth)
    >>> monitor.state, 600 < monitor.alarm.n < 800
    ('alarmed', True)

    References
    ----------
    Feng, Gossmann, Pennello, Petrick, Sahiner and Pirracchio (2024). Monitoring machine learning-based risk
    prediction algorithms in the presence of performativity. PMLR 238:919-927; arXiv 2211.09781.
    """

    def __init__(self, settings: ChartSettings | None = None) -> None:
        if not isinstance(settings, ChartSettings | None):
            raise ChartInputError("settings must be a ChartSettings, such as ChartSettings(baseline=200)")
        self._cycle = LifeCycle(settings or ChartSettings())

    @property
    def settings(self) -> ChartSettings:
        return self._cycle.settings

    @property
    def n(self) -> int:
        """How many episodes it has been given, over all periods and baselines."""
        return self._cycle.n

    @property
    def period(self) -> int:
        """The number of the current period, from 1."""
        return self._cycle.period

    @property
    def alarm(self) -> ChartAlarm | None:
        """The alarm, which stays raised until `restart`."""
        return self._cycle.alarm

    @property
    def state(self) -> Literal["baseline", "monitoring", "alarmed"]:
        return self._cycle.state

    @property
    def baseline(self) -> range:
        """The values of `n` that make up the current period's baseline, so far."""
        cycle = self._cycle
        last = cycle.n if cycle.baseline is None else cycle.before + cycle.baseline
        return range(cycle.before + 1, last + 1)

    @property
    def waiting(self) -> str | None:
        """Why the chart has not started, or None once it has."""
        return self._cycle.waiting

    def update(
        self,
        risk: ArrayLike,
        outcome: ArrayLike,
        covariates: ArrayLike | None = None,
        *,
        subgroups: ArrayLike | None = None,
        times: ArrayLike | None = None,
        patients: ArrayLike | None = None,
    ) -> list[Point]:
        """Take any number of episodes, and return the chart points that they complete.

        `risk` holds probabilities, or a classifier's labels; `outcome` holds 0 or 1. `covariates` has a row
        of numbers for each episode, used as given. `subgroups` has a row of booleans for each episode, with
        a column for each subgroup. `times` holds the predictions' dates, which `seasonal` and `wander`
        need. `patients` holds a whole number for each patient, so that the limits can allow for those with
        several episodes; it is saved, so use no real id. Bad input raises a ValueError and leaves the monitor
        as it was.
        """
        if self.settings.seasonal and times is None:
            raise ChartInputError("seasonal needs the predictions' dates: give times")
        if self.settings.wander and times is None:
            raise ChartInputError("wander needs the predictions' dates: give times")
        return self._cycle.update(checked_sample(risk, outcome, covariates, subgroups, times, patients))

    def restart(self) -> None:
        """Clear the alarm and begin a new period with an empty baseline. `n` carries on."""
        self._cycle.restart()

    def to_bytes(self) -> bytes:
        """Return the whole state, settings included, for `from_bytes` in this or any later release."""
        header, arrays = self._cycle.save()
        return pack({"kind": _KIND, **header}, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Return a monitor that carries on exactly where the saved one stood, under the same settings."""
        header, arrays = unpack(data)
        if header.get("kind") != _KIND:
            raise ArchiveError("these bytes do not come from Monitor.to_bytes")
        cycle = LifeCycle.load(*upgraded(header, arrays, _UPGRADES, "the saved monitor"))
        monitor = cls(cycle.settings)
        monitor._cycle = cycle
        return monitor


def _add_times(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Format 1 has no times, so each episode gets the 0 that stands for none."""
    if "episodes.risk" in arrays:
        arrays["episodes.time"] = np.zeros(len(arrays["episodes.risk"]), np.int64)
    return header, arrays


def _add_patients(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Format 2 does not say whose each episode was, so each gets the 0 that stands for nobody known."""
    if "episodes.risk" in arrays:
        rows = len(arrays["episodes.risk"])
        arrays |= {
            "episodes.patient": np.zeros(rows, np.uint64),
            "episodes.course": np.empty((rows, 0), "f4"),
        }
    return header, arrays


def _drop_moment_table(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Formats 3 to 5 have a table for the columns of moments, which for episodes has no columns."""
    arrays.pop("episodes.course", None)
    return header, arrays


_UPGRADES: Upgrades = {1: _add_times, 2: _add_patients, 5: _drop_moment_table}
