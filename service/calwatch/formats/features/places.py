"""Where a feed's records have the features that its monitors keep."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from calwatch.config import MonitorConfig
from calwatch.events.inputs import match_key


@dataclass(frozen=True)
class FeaturePlaces:
    """The place of each feature in a record, by the feature's name."""

    listed: dict[str, str]
    """Those that some monitor lists."""
    takes_all: bool
    """Whether some monitor has `features: all`."""
    offered: dict[str, str]
    """The covariates that the configuration names, and that `features: all` may take."""
    known: dict[str, str]
    """Those that are read: the listed ones, and either the offered ones or those taken from a file."""

    @classmethod
    def of(
        cls, monitors: Sequence[MonitorConfig], moved: Mapping[str, str], covariates: Mapping[str, str]
    ) -> Self:
        """Find the features that are known without a look at the records.

        `moved` is the source's `covariates`, and `covariates` has the place of each that a monitor reads.
        """
        place_of = {match_key(name): place for name, place in moved.items()}
        settings = [monitor.features for monitor in monitors]
        names = sorted({name for names in settings if names != "all" for name in names})
        listed = {name: place_of.get(match_key(name), name) for name in names}
        takes_all = "all" in settings
        named = {**moved, **covariates} if takes_all else {}
        listed_keys = set(map(match_key, listed))
        offered = {name: place for name, place in named.items() if match_key(name) not in listed_keys}
        return cls(listed, takes_all, offered, offered | listed)

    def taking(self, taken: dict[str, str]) -> Self:
        """Return those of a file in which `features: all` takes the columns at these places."""
        return replace(self, known=taken | self.listed)
