"""A chart's life under continuous follow-up, where baselines, periods and batches are stretches of time."""

from calwatch.charts.chart import Point
from calwatch.charts.life_cycle import LifeCycle
from calwatch.charts.moment_sample import MomentSample
from calwatch.charts.sample import Sample
from calwatch.config.chart import ChartSettings
from calwatch.events.times import DAY, batch_end, batches_spanned
from calwatch.storage import Arrays, Header


class TimedLifeCycle(LifeCycle):
    """A life cycle that is given whole batches of moments, and whose settings count batches.

    `batch_length` is in microseconds. A batch in which nobody was at risk has no rows and no point, but its
    time passes. If a period's last batch is such a one, the next that has rows ends the period.
    """

    _sample_class = MomentSample

    def __init__(self, settings: ChartSettings, batch_length: int = 0) -> None:
        super().__init__(settings)
        self.batch_length = batch_length

    @property
    def elapsed(self) -> int:
        if self.baseline is None or self.episodes is None:
            return 0
        if self.is_resumed:
            charted = self.episodes[self.baseline :]
            since_baseline = self._batches(charted) if charted else 0
        else:
            # Counting from the baseline's last batch takes in any empty ones after it.
            since_baseline = self._batches(self.episodes[self.baseline - 1 :]) - 1
        return min(since_baseline, self.settings.horizon)

    def save(self) -> tuple[Header, Arrays]:
        header, arrays = super().save()
        return header | {"batch_length": self.batch_length}, arrays

    @classmethod
    def load(cls, header: Header, arrays: Arrays) -> "TimedLifeCycle":
        cycle = super().load(header, arrays)
        cycle.batch_length = header["batch_length"]
        return cycle

    def _batches(self, rows: Sample) -> int:
        """Count the batches from that of the first row to that of the last, empty ones included."""
        return batches_spanned(int(rows.time[0]), int(rows.time[-1]), self.batch_length)

    def _room(self, sample: Sample) -> int:
        end = batch_end(int(sample.time[0]), self.batch_length)
        return int(sample.time.searchsorted(end, "right"))

    def _batch_start(self, episodes: Sample, taken: int) -> int:
        return len(episodes) - taken

    def _advance(self, episodes: Sample, taken: int) -> list[Point]:
        if self.baseline is None and not self.obstacle and self._batches(episodes) < self.settings.baseline:
            return []
        return super()._advance(episodes, taken)

    def _locate_change(self, episodes: Sample, baseline: int) -> tuple[int, int | None]:
        """Move the change back to the start of its day, or of its batch if that is shorter.

        Onsets that have only a date all come after their day's time at risk, which must not be parted from
        them.
        """
        first, subgroup = super()._locate_change(episodes, baseline)
        step = min(self.batch_length, DAY)
        start = episodes.time.searchsorted(batch_end(int(episodes.time[first]), step) - step, "right")
        return max(int(start), baseline), subgroup
