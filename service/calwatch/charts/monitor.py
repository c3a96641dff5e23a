"""A monitor's life: baseline, periods and the alarm."""

from dataclasses import asdict
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from calwatch.charts.calibration.design import with_prediction_settled
from calwatch.charts.calibration.onset import locate_change
from calwatch.charts.chart import Chart, ChartAlarm, NotReady, Point, chart_class
from calwatch.charts.errors import ChartInputError
from calwatch.charts.sample import History, Sample, checked_sample
from calwatch.charts.storage import Arrays, nest, pack, part, unpack
from calwatch.config.chart import ChartSettings
from calwatch.config.methods import METHODS, methods_that

_KIND = "calwatch.Monitor"
_FORMAT = 1
_FEWEST_OF_EACH_OUTCOME = 10
# A baseline that cannot start a chart forgets its older half at twice this size, so memory stays bounded.
_LONG_BASELINE = 100_000


class Monitor:
    """Watches the calibration of predicted risks, one untreated episode after another.

    Give it episodes in the order of their predictions, each only once its whole outcome window has passed.
    The result depends on the episodes and `settings.seed` alone, never on how they are split into calls.

    Parameters
    ----------
    settings
        The keys of `chart`. Left out, the defaults.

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
    Feng, Gossmann, Pennello, Petrick, Sahiner and Pirracchio, "Monitoring machine learning (ML)-based risk
    prediction algorithms in the presence of confounding medical interventions".
    """

    def __init__(self, settings: ChartSettings | None = None) -> None:
        if not isinstance(settings, ChartSettings | None):
            raise ChartInputError("settings must be a ChartSettings, such as ChartSettings(baseline=200)")
        self._settings = settings or ChartSettings()
        self._n = 0
        self._period = 0
        self._alarm: ChartAlarm | None = None
        # The current period: its episodes, baseline first, and how many episodes came before those.
        self._history: History | None = None
        self._before = 0
        self._baseline: int | None = None  # its size, once it is complete
        self._obstacle: str | None = None  # what keeps it from being complete
        self._due = 0  # the history's size at which there is work to do
        self._chart: Chart | None = None
        self._begin_period(None)

    @property
    def settings(self) -> ChartSettings:
        return self._settings

    @property
    def n(self) -> int:
        """How many episodes it has been given, over all periods and baselines."""
        return self._n

    @property
    def period(self) -> int:
        """The number of the current period, from 1."""
        return self._period

    @property
    def alarm(self) -> ChartAlarm | None:
        """The alarm, which stays raised until `restart`."""
        return self._alarm

    @property
    def state(self) -> Literal["baseline", "monitoring", "alarmed"]:
        return "alarmed" if self._alarm else "baseline" if self._baseline is None else "monitoring"

    @property
    def baseline(self) -> range:
        """The values of `n` that make up the current period's baseline, so far."""
        size = self._n - self._before if self._baseline is None else self._baseline
        return range(self._before + 1, self._before + 1 + size)

    @property
    def waiting(self) -> str | None:
        """Why the chart has not started, or None once it has."""
        if self._baseline is not None:
            return None
        if self._obstacle or not self._due:
            return self._obstacle or "the baseline has no episodes"
        return f"the baseline has {len(self.baseline):,} of its {self._due:,} episodes"

    def update(
        self,
        risk: ArrayLike,
        outcome: ArrayLike,
        covariates: ArrayLike | None = None,
        *,
        subgroups: ArrayLike | None = None,
    ) -> list[Point]:
        """Take any number of episodes, and return the chart points that they complete.

        `risk` holds probabilities, or a classifier's labels; `outcome` holds 0 or 1. `covariates` has a row
        of numbers for each episode, used as given. `subgroups` has a row of booleans for each episode, with
        a column for each subgroup. Bad input raises a ValueError and leaves the monitor as it was.
        """
        sample = checked_sample(risk, outcome, covariates, subgroups)
        if not len(sample):
            return []
        if self._history is None:
            _check_columns(self._settings, *sample.widths)
            self._history = History(sample[:0])
        elif sample.widths != self._history.widths:
            raise ChartInputError(
                "these episodes have {} covariates and {} subgroups, ".format(*sample.widths)
                + "but earlier ones had {} and {}".format(*self._history.widths)
            )
        points: list[Point] = []
        while len(sample) and not self._only_counting:
            room = self._due - len(self._history)
            taken, sample = sample[:room], sample[room:]
            self._history.extend(taken)
            self._n += len(taken)
            if len(taken) == room:
                points += self._advance(self._history.sample)
        self._n += len(sample)
        return points

    def restart(self) -> None:
        """Clear the alarm and begin a new period with an empty baseline. `n` carries on."""
        self._alarm = None
        self._begin_period(None)

    def to_bytes(self) -> bytes:
        """The whole state, settings included, for `from_bytes` in this or any later release."""
        arrays: Arrays = {}
        if self._history is not None:
            sample = self._history.sample
            arrays = nest("episodes", vars(sample) | {"outcome": sample.outcome.astype(np.bool_)})
        if self._chart is not None:
            arrays |= nest("chart", self._chart.save())
        header = {
            "kind": _KIND,
            "format": _FORMAT,
            "settings": self._settings.model_dump(mode="json"),
            "n": self._n,
            "period": self._period,
            "before": self._before,
            "baseline": self._baseline,
            "due": self._due,
            "obstacle": self._obstacle,
            "alarm": self._alarm and asdict(self._alarm),
        }
        return pack(header, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """A monitor that carries on exactly where the saved one stood."""
        header, arrays = unpack(data)
        if header.get("kind") != _KIND:
            raise ChartInputError("these bytes do not come from Monitor.to_bytes")
        if header["format"] != _FORMAT:
            raise ChartInputError(
                f"the saved monitor has format {header['format']}, and this release reads format "
                f"{_FORMAT}: open it with the release that wrote it, or a later one"
            )
        monitor = cls(ChartSettings.model_validate(header["settings"]))
        monitor._n, monitor._period, monitor._before = header["n"], header["period"], header["before"]
        monitor._baseline, monitor._due = header["baseline"], header["due"]
        monitor._obstacle = header["obstacle"]
        monitor._alarm = header["alarm"] and ChartAlarm(**header["alarm"])
        if stored := part("episodes", arrays):
            stored["outcome"] = stored["outcome"].astype(np.float64)
            monitor._history = History(Sample(**stored))
            if saved := part("chart", arrays):
                monitor._chart = monitor._open_chart(monitor._history.sample, header["baseline"], saved)
        return monitor

    @property
    def _only_counting(self) -> bool:
        return self._alarm is not None and self._chart is None

    def _begin_period(self, baseline: Sample | None) -> None:
        self._period += 1
        self._history = None if baseline is None else History(baseline)
        self._before = self._n - len(baseline or ())
        self._chart = self._obstacle = self._baseline = None
        self._due = self._settings.baseline
        if baseline is not None:
            self._try_to_start(baseline)
        elif self._settings.known and not self._settings.baseline:
            self._baseline, self._due = 0, self._settings.batch

    def _advance(self, episodes: Sample) -> list[Point]:
        if self._baseline is None:
            self._try_to_start(episodes)
            return []
        settings, baseline, size = self._settings, self._baseline, len(episodes)
        # With no baseline, only the first batch can show whether the predictions are labels.
        self._chart = self._chart or self._open_chart(episodes, baseline)
        start = size - 1 - (size - 1 - baseline) % settings.batch
        points = [Point(self._n, *value, self._period) for value in self._chart.step(episodes, start)]
        for point in points:
            if self._alarm is None and point.limit is not None and point.statistic > point.limit:
                first, subgroup = locate_change(self._settled(episodes, baseline), episodes, baseline)
                self._alarm = ChartAlarm(
                    **asdict(point), subgroup=subgroup, change_n=self._before + first + 1
                )
        end = baseline + settings.horizon
        if size < end:
            self._due = min(size + settings.batch, end)
        elif self._alarm is None:
            self._begin_period(episodes[baseline:])
        else:
            self._chart, self._history = None, History(episodes[:0])
        return points

    def _try_to_start(self, baseline: Sample) -> None:
        size, positives = len(baseline), int(baseline.outcome.sum())
        lacking = sum(max(0, _FEWEST_OF_EACH_OUTCOME - count) for count in (positives, size - positives))
        if lacking and not self._settings.known:
            rarer = "positive" if 2 * positives <= size else "negative"
            self._obstacle = f"the baseline has fewer than {_FEWEST_OF_EACH_OUTCOME} {rarer} outcomes"
            self._due = size + lacking
        else:
            try:
                self._chart = self._open_chart(baseline, size)
            except NotReady as reason:
                # A failed fit is dear, so a long baseline does not try again after every episode.
                self._obstacle, self._due = str(reason), size + 1 + size // 50
            else:
                self._baseline, self._due = size, size + self._settings.batch
                return
        if size >= 2 * max(_LONG_BASELINE, self._settings.baseline, self._settings.horizon):
            self._history = History(baseline[size // 2 :])
            self._before += size // 2
            self._due -= size // 2

    def _settled(self, episodes: Sample, baseline: int) -> ChartSettings:
        return with_prediction_settled(self._settings, episodes.risk[: baseline or self._settings.batch])

    def _open_chart(self, episodes: Sample, baseline: int, saved: Arrays | None = None) -> Chart:
        method = chart_class(self._settings)
        return method(self._settled(episodes, baseline), episodes[:baseline], self._period, saved)


def _check_columns(settings: ChartSettings, covariates: int, subgroups: int) -> None:
    if subgroups and not METHODS[settings.method].alternatives:
        raise ChartInputError(f"subgroups need method: {methods_that(lambda m: m.alternatives)}")
    if settings.known and len(settings.known.covariates) not in (0, covariates):
        raise ChartInputError(
            f"known.covariates has {len(settings.known.covariates)} coefficients, "
            f"but the episodes have {covariates} covariates"
        )
    chart_class(settings).check_size(settings, covariates)
