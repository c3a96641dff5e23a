"""One configured monitor over its whole life, restarts included."""

from dataclasses import replace
from datetime import UTC, tzinfo
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from calwatch import charts
from calwatch.charts.storage import nest, pack, part, unpack
from calwatch.config import MonitorConfig
from calwatch.episodes.episode import Episodes
from calwatch.episodes.fates import Fate
from calwatch.errors import InputError
from calwatch.events.alarms import Alarm
from calwatch.events.status import MonitorStatus
from calwatch.events.times import LONG_AGO, from_micros
from calwatch.monitoring.observations import Observations, Recent, covariate_keys
from calwatch.monitoring.run import Progress, Run, Standing
from calwatch.monitoring.treated import TreatedShares, blind_spots
from calwatch.monitoring.view import View

FORMAT = 1

_FATES = [fate.name for fate in Fate]
# Risks are summed as whole numbers of this part of 1, because a sum of floats depends on its grouping.
_RISK_UNIT = 2**32
_CHART_KEYS = {"chart", "covariates", "subgroups"}
_EPISODE_KEYS = {"model", "treatment", "outcome", "join_on", "training_share"}


def chart_names(config: MonitorConfig) -> tuple[str, ...]:
    """The charts that a monitor will draw."""
    return charts.chart_names(config.chart)


class RunningMonitor:
    """Counts closed episodes, charts the monitored ones, and says where the monitor stands.

    It has no I/O and no clock. Points, alarms and status depend on the episodes alone: neither on how they
    are split into calls, nor on saving and loading in between. `zone` is that of the date in an alarm's
    summary, and figures that rest on fewer than `min_cell` episodes are left out.
    """

    def __init__(self, config: MonitorConfig, zone: tzinfo = UTC, min_cell: int = 10) -> None:
        self._config, self._zone, self._min_cell = config, zone, min_cell
        self._keys = covariate_keys(config)
        self._fates = np.zeros(len(Fate), np.int64)
        self._positives = self._predicted = 0
        self._newest = LONG_AGO
        self._alarms: list[Alarm] = []
        self._treated = TreatedShares()
        self._status: MonitorStatus | None = None
        self._remember(Observations.none(len(self._keys)), LONG_AGO)
        self._begin(Run(config, Standing(), zone, min_cell))

    def update(self, episodes: Episodes) -> Progress:
        """Take closed episodes of every fate, in the order of their predictions."""
        progress = Progress()
        if not len(episodes):
            return progress
        if self._outdated and not self._run.stopped:
            n, time = int(self._fates[Fate.monitored]), int(episodes.time[0])
            self._run.fail("its configuration has changed", n, time, progress)
        rows = np.flatnonzero(episodes.fate == Fate.monitored.value)
        if len(rows) and len(refused := rows[~self._monitor(episodes, rows, progress)]):
            episodes = replace(episodes, fate=episodes.fate.copy())
            episodes.fate[refused] = Fate.incomplete
        self._fates += np.bincount(episodes.fate, minlength=len(Fate))
        self._newest = max(self._newest, int(episodes.time.max()))
        self._treated.update(episodes)
        return self._noted(progress)

    def restart(self, since: int | None) -> Progress:
        """Clear any alarm or failure, and start a new period whose baseline begins at the time `since`.

        None means with the next episode. A time in the past charts the kept episodes again, so it may give
        points and even an alarm; one too far back raises `InputError` and changes nothing.
        """
        again = None if since is None else self._recent.since(since)
        standing = self._run.successor(LONG_AGO if since is None else since)
        self._begin(Run(self._config, standing, self._zone, self._min_cell))
        progress = Progress()
        if again is not None:
            self._run.update(again[self._run.usable(again)], progress)
        return self._noted(progress)

    def status(self) -> MonitorStatus:
        """The caller adds what a watch does not know: `chart`, `history` and the open episodes."""
        if self._status is None:
            now, view, bands = self._run.standing, self._view, self._treated.bands(self._min_cell)
            baseline, horizon = view.stages()
            fates = dict(zip(_FATES, self._fates.tolist(), strict=True))
            self._status = MonitorStatus(
                name=self._config.name,
                model=self._config.model,
                state=self._state,
                period=now.period,
                positives=self._positives,
                predicted=round(self._predicted / _RISK_UNIT, 3),
                episodes=fates,
                time=None if self._newest == LONG_AGO else from_micros(self._newest),
                baseline=baseline,
                horizon=horizon,
                waiting=view.waiting(self._newest, fates),
                error=now.error,
                latest=now.latest,
                alarms=self._alarms,
                comparison=view.figures.comparison,
                subgroups=view.figures.subgroups,
                bands=bands,
                treated=self._treated.over_time(self._min_cell),
                periods=now.periods,
                warnings=[*blind_spots(bands), *view.notices()],
            )
        return self._status

    def to_bytes(self) -> bytes:
        """The whole state. Its size follows baseline, horizon and sequences, not the monitor's age."""
        run, arrays = self._run.save()
        recent, forgotten = self._recent.state()
        header = {
            "format": FORMAT,
            "config": self._config.model_dump(mode="json"),
            "fates": dict(zip(_FATES, self._fates.tolist(), strict=True)),
            "positives": self._positives,
            "predicted": self._predicted,
            "newest": self._newest,
            "forgotten": forgotten,
            "alarms": [alarm.model_dump(mode="json") for alarm in self._alarms],
            "treated": self._treated.save(),
            "run": run,
        }
        return pack(header, nest("run", arrays) | nest("recent", recent.save()))

    @classmethod
    def from_bytes(cls, data: bytes, config: MonitorConfig, zone: tzinfo = UTC, min_cell: int = 10) -> Self:
        """Carry on from `to_bytes`, under any configuration.

        If `chart`, `covariates` or `subgroups` have changed, call `restart` next. Counts, periods and alarms
        are kept, but the old chart cannot go on, so an `update` before the restart fails the monitor.
        """
        header, arrays = unpack(data)
        if header.get("format") != FORMAT:
            raise InputError(
                f"monitor {config.name} is stored in format {header.get('format')}, and this release reads "
                f"format {FORMAT}: run the release that wrote it, or a later one"
            )
        watch = cls(config, zone, min_cell)
        watch._fates += [header["fates"].get(name, 0) for name in _FATES]
        watch._positives, watch._predicted = header["positives"], header["predicted"]
        watch._newest = header["newest"]
        watch._alarms = [Alarm.model_validate(alarm) for alarm in header["alarms"]]
        watch._treated = TreatedShares.load(header["treated"])
        old = MonitorConfig.model_validate(header["config"])
        if _agree(old, config, _EPISODE_KEYS) and covariate_keys(old) == watch._keys:
            watch._remember(Observations.load(part("recent", arrays)), header["forgotten"])
        else:
            watch._remember(Observations.none(len(watch._keys)), watch._newest)
        watch._begin(Run.load(header["run"], part("run", arrays), zone, min_cell))
        if not watch._outdated:
            watch._run.config = config
        return watch

    @property
    def _state(self) -> Literal["baseline", "monitoring", "alarmed", "failed"]:
        now = self._run.standing
        if now.error is not None:
            return "failed"
        return "alarmed" if now.change is not None else "baseline" if now.baseline is None else "monitoring"

    def _remember(self, kept: Observations, forgotten: int) -> None:
        self._recent = Recent(self._config.chart.baseline + self._config.chart.horizon, kept, forgotten)

    def _begin(self, run: Run) -> None:
        self._run, self._view = run, View(run)
        self._outdated = not _agree(run.config, self._config, _CHART_KEYS)
        self._status = None

    def _monitor(self, episodes: Episodes, rows: NDArray[np.intp], progress: Progress) -> NDArray[np.bool_]:
        """Number and chart the episodes that the join let through. Returns which of them were usable."""
        usable, start, n = np.ones(len(rows), np.bool_), 0, int(self._fates[Fate.monitored])
        while start < len(rows):
            # In pieces, so that unpacked covariates never take much memory.
            end = start + (self._run.until_settled or 50_000)
            observations = Observations.of(episodes, rows[start:end], self._keys)
            if not self._outdated:
                usable[start:end] = self._run.usable(observations)
                if not usable[start:end].all():
                    observations = observations[usable[start:end]]
            observations.n[:] = np.arange(n + 1, n + 1 + len(observations))
            self._positives += int(np.count_nonzero(observations.outcome))
            self._predicted += int(np.rint(observations.risk * _RISK_UNIT).astype(np.int64).sum())
            self._recent.extend(observations)
            self._run.update(observations, progress)
            start, n = end, n + len(observations)
        return usable

    def _noted(self, progress: Progress) -> Progress:
        self._alarms += [alarm for alarm in progress.alarms if isinstance(alarm, Alarm)]
        self._status = None
        return progress


def _agree(old: MonitorConfig, new: MonitorConfig, keys: set[str]) -> bool:
    return old is new or old.model_dump(include=keys) == new.model_dump(include=keys)
