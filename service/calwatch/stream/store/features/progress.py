"""What the join's state says of one monitor's feature history. Days are counted from 1970, in UTC."""

from typing import Literal, Self

from pydantic import BaseModel

from calwatch.config import MonitorConfig
from calwatch.events.inputs import match_key
from calwatch.events.times import DAY, LONG_AGO
from calwatch.findings.feature_warnings import FeaturesShifted

Setting = Literal["all"] | list[str]


def setting_of(monitor: MonitorConfig) -> Setting:
    """Return a monitor's `features`, with a list of them as keys in alphabetical order."""
    return "all" if monitor.features == "all" else sorted(set(map(match_key, monitor.features)))


class FeatureProgress(BaseModel):
    """Only a monitor that has `features` has this."""

    setting: Setting
    """The `features` that are being counted."""
    counted_from: int = LONG_AGO // DAY
    """Scores of earlier days are not counted, since some were read under another setting."""
    expired_before: int = LONG_AGO // DAY
    """No earlier day is kept."""
    judged: int | None = None
    """The day of the predictions' clock when `shifts` were found, or None to look for them again."""
    shifts: list[FeaturesShifted] = []
    """The warnings that stood then."""
    has_failed: bool = False
    """The history is damaged or has missed scores, so it is neither counted nor judged until a restart."""

    @classmethod
    def of(cls, monitor: MonitorConfig) -> Self | None:
        """Return that of a monitor which has counted nothing yet, or None if it has no features."""
        return cls(setting=setting_of(monitor)) if monitor.features else None

    def awaits_judgement(self, now: int) -> bool:
        """Whether the shifts may be out of date, given the predictions' clock."""
        return now != LONG_AGO and self.judged != now // DAY and not self.has_failed
