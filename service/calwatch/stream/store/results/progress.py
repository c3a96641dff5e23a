"""What the join's state says of one monitor's results. Times are event times in microseconds."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from pydantic import BaseModel, Field

from calwatch.events.features.screening import unfit_name
from calwatch.events.times import LONG_AGO, NEVER
from calwatch.feeds.profiles import Sighting
from calwatch.results import Interruption
from calwatch.results.masks import HASH_LENGTH
from calwatch.stream.store.results.trials import TrialProgress

# The oldest interruptions are dropped beyond this number, so that the stored state stays small.
_MOST_INTERRUPTIONS = 100
# For the same reason, no further version is named once there are this many.
_MOST_VERSIONS = 100


class ResultsProgress(BaseModel):
    """Which stretch of time a monitor's results cover, and how much of them is where."""

    whole_from: int = LONG_AGO
    """As `KeptResults.whole_from`."""
    interruptions: list[Interruption] = []
    """As `KeptResults.interruptions`."""
    first_opened: int = NEVER
    """The earliest opening of any row that has been written, including those that were too old to keep."""
    expired_before: int = LONG_AGO
    """No row that opened before this time is kept, because of `redis.keep_results`."""
    has_failed_join: bool = False
    """Whether its join has failed since its last restart, so that any episode may be missing its row."""
    version_names: dict[str, str | None] = {}
    """By its hash, each version that several patients have had, or None if two of them share it."""
    features_added: dict[str, int] = {}
    """As `KeptResults.features_added`."""
    trials: TrialProgress = Field(default_factory=TrialProgress)
    """Since when its challengers' scores and its arms are known."""

    sealed_blocks: int = 0
    """How many blocks have ever been sealed, which numbers the next one."""
    tail_blocks: int = 0
    """How many blocks the tail has."""
    tail_rows: int = 0
    """How many rows are in them."""
    tail_span: tuple[int, int] = (NEVER, LONG_AGO)
    """The earliest and the latest opening among those rows."""
    has_unfinished: bool = False
    """Whether any rows are stored that are not final."""
    awaits_scores_after: int = NEVER
    """Under fixed follow-up, the rows that opened after this time wait for the predictions feed."""

    def begin_at(self, time: int) -> None:
        """Note that episodes which opened before this time may have no row."""
        self.whole_from = max(self.whole_from, time)

    def note_versions(self, sightings: Iterable[Sighting], model: int) -> None:
        """Learn the names of a model's versions, by which the rows that have only a mask can be read."""
        named = {value for code, _, kind, value in sightings if code == model and kind == "version-name"}
        for value in sorted(named):
            short_hash = value[:HASH_LENGTH]
            name = value[HASH_LENGTH:]
            if self.version_names.get(short_hash, name) != name:
                self.version_names[short_hash] = None
            elif len(self.version_names) < _MOST_VERSIONS:
                self.version_names[short_hash] = name

    def note_features(self, before: Collection[str], after: Collection[str], time: int) -> None:
        """Note the monitor's `features` from a time on. Each setting is "all", or a list of keys."""
        if before == after:
            return
        added = self.features_added
        by_default = added.get("", LONG_AGO)
        # A name that `all` refuses is kept only while it is listed.
        if before == "all":
            staying = [key for key in after if not unfit_name(key)]
        elif after == "all":
            staying = [key for key in before if not unfit_name(key)]
        else:
            staying = [key for key in before if key in after]
        self.features_added = {"": time} | {key: added.get(key, by_default) for key in staying}

    def note_features_read_again(self, after: int) -> None:
        """Note that all the rows which opened after a time now have the features that are in force."""
        self.features_added = {key: min(time, after) for key, time in self.features_added.items()}

    def interrupt(self, interruption: Interruption) -> None:
        """Note an interruption. One that carries on from the last, with the same cause, prolongs that."""
        last = self.interruptions[-1] if self.interruptions else None
        is_same_kind = last and (last.cause, last.changed) == (interruption.cause, interruption.changed)
        if last and is_same_kind and interruption.after <= last.through:
            self.interruptions[-1] = replace(last, through=max(last.through, interruption.through))
            return
        self.interruptions.append(interruption)
        if len(self.interruptions) > _MOST_INTERRUPTIONS:
            # What is no longer listed must not pass for whole.
            self.begin_at(self.interruptions.pop(0).through + 1)
