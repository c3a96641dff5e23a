"""How many patients a feed usually has in each hour, learnt from the same hour of the weeks before."""

from functools import cached_property

import numpy as np

from calwatch.feeds.health.checks.hours import DAY_HOURS, WEEK_HOURS, Hourly, trailing

LEARNING_WEEKS = 8
LEARNING_HOURS = LEARNING_WEEKS * WEEK_HOURS
FEWEST_LEARNING_HOURS = 2 * WEEK_HOURS
"""Nothing is expected of a feed until it has shown two weekends."""

_SLOW_HOURS = 4 * DAY_HOURS
_DAILY_VARIATION = 0.1
"""However busy a feed is, its days are taken to differ by this share for no reason."""
_RESTING_SHARE = 0.4
"""A feed rests on a day of the week that has less than this share of its average day."""
DAYS_OF_HOLIDAY = 3.5
"""A lull must last this many working days to be more than a holiday."""


class Volume:
    """The patients of each hour in some series of a feed, and what was expected of each hour beforehand.

    `first` is the place at which the feed began. `exposure` is the share of the usual patients who are being
    scored, so that a holiday or a closed ward lowers what is expected.
    """

    def __init__(self, patients: Hourly, first: int, exposure: Hourly | float = 1.0) -> None:
        self.patients = patients
        self._first = first
        self._exposure = exposure

    @cached_property
    def usual(self) -> Hourly:
        """The mean of the same hour in the weeks before, or 0 while there are too few."""
        # The weeks are counted from the feed's first hour, so that each of them is whole.
        patients = self.patients[self._first :]
        weeks = -(-len(patients) // WEEK_HOURS)
        table = np.zeros((LEARNING_WEEKS + 1 + weeks) * WEEK_HOURS)
        table[LEARNING_HOURS + WEEK_HOURS :][: len(patients)] = patients
        sums = table.reshape(-1, WEEK_HOURS).cumsum(axis=0)
        earlier_weeks = np.arange(weeks).clip(max=LEARNING_WEEKS)[:, None]
        means = (sums[LEARNING_WEEKS:-1] - sums[:weeks]) / earlier_weeks.clip(min=1)
        means[: FEWEST_LEARNING_HOURS // WEEK_HOURS] = 0
        return np.append(np.zeros(self._first), means.ravel()[: len(patients)].clip(min=0))

    @cached_property
    def expected(self) -> Hourly:
        """The usual patients, less those who are missing because fewer are being scored."""
        return self.usual * self._exposure

    @cached_property
    def dispersion(self) -> Hourly:
        """How many times more than Poisson counts its days have varied, up to a week before each hour.

        One patient's doses come in many hours, for example, and so say less than as many patients would.
        """
        return self._dispersion_over(DAY_HOURS)

    @cached_property
    def slow_dispersion(self) -> Hourly:
        """The same for sums of several days, which show long courses of treatment and slow wander too."""
        return self._dispersion_over(_SLOW_HOURS)

    def _dispersion_over(self, hours: int) -> Hourly:
        is_expected = np.arange(len(self.patients)) >= self._first + FEWEST_LEARNING_HOURS
        misses = trailing(np.where(is_expected, self.patients - self.expected, 0), hours)
        squares = trailing(misses**2, LEARNING_HOURS, lag=WEEK_HOURS)
        # What was expected is itself the mean of a few weeks, which adds to the misses of a Poisson count.
        weeks = ((np.arange(len(self.patients)) - self._first) // WEEK_HOURS).clip(1, LEARNING_WEEKS)
        by_chance = hours * trailing(self.expected * (1 + 1 / weeks), LEARNING_HOURS, lag=WEEK_HOURS)
        ratio: Hourly = (squares / (by_chance + hours)).clip(min=1)
        return ratio

    @cached_property
    def doubt(self) -> Hourly:
        """By how much Poisson evidence about the rate must be divided."""
        daily = trailing(self.usual, WEEK_HOURS) / 7
        return np.maximum(self.dispersion, 1 + _DAILY_VARIATION**2 * daily)

    def expected_as_of(self, place: int) -> Hourly:
        """Return what would be expected of every hour if nothing were learnt from `place` on."""
        week = np.roll(self._week_before(place), place % WEEK_HOURS)
        return np.resize(week, len(self.patients)) * self._exposure

    def patience(self, place: int) -> float:
        """Return how many patients must be missed from `place` on, with none coming, for that to mean much.

        It is a day's worth. But a feed that rests at weekends may rest on holidays too.
        """
        days = self._week_before(place).reshape(7, DAY_HOURS).sum(axis=1)
        # Two days in a row are taken together, since a small feed has a thin day of the week by chance.
        quietest = (days + np.roll(days, 1)).min() / 2
        if quietest < _RESTING_SHARE * days.mean():
            return DAYS_OF_HOLIDAY * float(days[days >= days.mean()].mean())
        return float(days.mean())

    def _week_before(self, place: int) -> Hourly:
        """Return the mean of the whole weeks before `place`, beginning with that place's hour of the week."""
        weeks = min(LEARNING_WEEKS, (place - self._first) // WEEK_HOURS)
        if weeks < 1:
            return np.zeros(WEEK_HOURS)
        past = self.patients[place - weeks * WEEK_HOURS : place]
        week: Hourly = past.reshape(weeks, WEEK_HOURS).mean(axis=0)
        return week


def exposure_of(scored: Volume, window: int) -> Hourly:
    """Return the share of the usual patients who were scored lately, which is at most 1.

    An event comes anywhere in the `window` hours after a score. So this is the lesser of the shares in the
    last day and in the last window.
    """
    shares = [
        (trailing(scored.patients, hours) + 1) / (trailing(scored.usual, hours) + 1)
        for hours in (DAY_HOURS, max(window, DAY_HOURS))
    ]
    exposure: Hourly = np.minimum(*shares).clip(0, 1)
    return exposure
