"""The join's state: the small part of the stored state that says where everything else stands."""

import json
from dataclasses import replace
from typing import Any, Self

from pydantic import BaseModel, Field

from calwatch.config import Config, MonitorConfig
from calwatch.events.alarm_steps import AlarmKind, RaisedAlarm
from calwatch.events.inputs import FEEDS, Feed
from calwatch.events.times import LONG_AGO, micros
from calwatch.feeds.clocks import Clock
from calwatch.feeds.gaps import Omission
from calwatch.feeds.leaps import believed
from calwatch.feeds.profiles import FeedProfile
from calwatch.findings.catalogue import StoredFinding
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.findings.holes import Hole
from calwatch.findings.mending import MadeGood
from calwatch.storage import FORMAT
from calwatch.stream.store import migrations
from calwatch.stream.store.batches import Batch
from calwatch.stream.store.features.progress import FeatureProgress
from calwatch.stream.store.health.census import CensusProgress
from calwatch.stream.store.health.progress import HealthProgress
from calwatch.stream.store.results.progress import ResultsProgress
from calwatch.stream.store.topic_progress import TopicProgress


class JournalProgress(BaseModel):
    """How far a monitor's journal has been written: see `monitors/journal.py`."""

    length: int = 0
    """How many entries it has."""
    latest_checkpoint: int = 0
    """The place of its latest checkpoint among them."""
    days: int = 0
    """How many days have had episodes since that checkpoint."""
    last_day: int = 0
    """The last of those days, counted from 1970."""


class StayProgress(BaseModel):
    """Whether Redis keeps whose each stay is: see `patients/stays.py`."""

    needed_at: int | None = None
    """When an event last named only its stay. It is None if none has lately, and then nothing is kept."""
    is_indexed: bool = False
    """Whether the stays of all the held patients are there."""
    indexed_through: int = 0
    """Until then, the pseudonym up to which they are."""


class MonitorProgress(BaseModel):
    """How far the join has got with one monitor, and what it has found about it on the way."""

    active: bool = True
    """False once the monitor has left the configuration. Its state is kept."""
    starts_after: int = LONG_AGO
    """For a monitor that was added to a running service, the prediction time after which it began."""
    closed_through: int = LONG_AGO
    """Episodes with a prediction up to this time are closed."""
    open: int = 0
    """The number of its episodes that are open."""
    omissions: list[Omission] = []
    """Where its episodes are left out, because a feed may be incomplete."""
    made_good: list[MadeGood] = []
    """The holes that `mend` has recharted it for, and how far their records were there by then."""
    results: ResultsProgress = Field(default_factory=ResultsProgress)
    """Which stretch of time its results cover, and where they are."""
    latest_versions: list[tuple[int, int]] = []
    """The time of the last score, and the number, of each of the two versions that scored last. The later
    comes last."""
    results_after: int = LONG_AGO
    """An episode that stopped by this time was dealt with by the upgrade to format 7, and gets no new row."""

    version: str = ""
    """Changes with the monitor's state. It is random, so a restored Redis cannot repeat one."""
    logged_steps: int = 0
    """How many steps of the join its log holds, since the last checkpoint."""
    logged_episodes: int = 0
    """How many episodes those steps gave it."""
    journal: JournalProgress = Field(default_factory=JournalProgress)
    """Its journal, by which `mend` takes it back in time."""
    is_assessed: bool = False
    """Whether the figures about patients in its stored status were worked out by this release, under the
    settings in force, and since its last alarm or restart."""
    has_new_results: bool = False
    """Whether its results have changed since those figures were worked out."""

    score_blocks: list[int] = []
    """The numbers of the blocks of days that its score history has."""
    judged: tuple[int, int] | None = None
    """The day of the predictions' clock when `score_warnings` were found, and the day of that time less
    `grace`. The scores are judged again when either moves, or when this is set to None."""
    restarted_at: int = LONG_AGO
    """The predictions' clock at the monitor's last restart."""

    score_warnings: list[StoredFinding] = []
    """The warnings that its model's scores gave when they were last judged."""
    scores_ended: int | None = None
    """The day of its model's last score, if the scores had ended when they were last judged."""
    features: FeatureProgress | None = None
    """How its features are counted, and the warnings that they gave. It is None if it has none."""
    nothing_charted: StoredFinding | None = None
    """The warning in its stored status, if any, that its episodes have stopped reaching the chart."""
    unmatched: dict[Feed, StoredFinding] = {}
    """A warning for each feed whose patients have few predictions."""
    refused: StoredFinding | None = None
    """Why it runs under other settings than the configuration's."""

    failure: str | None = None
    """Why some work on it has failed since its last restart. Its chart keeps its own errors."""
    skips_episodes: bool = False
    """Whether it failed while taking episodes, and so is given none until it is restarted."""
    has_missed_scores: bool = False
    """It failed while counting scores, so they are not judged until it is restarted."""
    restarts: int = 0
    """How often it has been given a fresh start under format 6 or later, which tells its failures apart."""

    @property
    def shifts(self) -> list[FeaturesShifted]:
        """The warnings that its features gave when they were last judged."""
        return self.features.shifts if self.features else []

    def made_good_through(self, hole: Hole) -> int:
        """Return the time up to which `mend` has found a hole's records, or else `LONG_AGO`."""
        return max((known.through for known in self.made_good if known.covers(hole)), default=LONG_AGO)

    def is_mended_for(self, hole: Hole) -> bool:
        """Tell whether all that a hole lacked has been charted, and it leaves no episode out."""
        is_whole = hole.end <= self.made_good_through(hole)
        return is_whole and not any(omitted.gap.is_of(hole) for omitted in self.omissions)


class JoinState(BaseModel):
    """Every step of the join reads this whole, and writes it back in the same transaction as its work."""

    format: int = FORMAT
    key_check: str
    """A slow hash of the pseudonym key, to notice another."""
    feeds: dict[Feed, str]
    """The topic of each feed."""
    topics: dict[str, TopicProgress]
    """How far each input topic has been read, by the topic's name."""
    profiles: dict[Feed, FeedProfile] = Field(default_factory=lambda: {feed: FeedProfile() for feed in FEEDS})
    """A summary of the events that each feed has sent."""
    health: HealthProgress = Field(default_factory=HealthProgress)
    """Where the account of the feeds' health stands, and the holes in the feeds."""
    monitors: dict[str, MonitorProgress] = {}
    """Every monitor that has run, by name, including those that have left the configuration."""
    start_is_judged: bool = False
    """Whether the question is settled of which feeds, if any, began later than the others."""
    start_waits: str | None = None
    """Why no episode may close yet, while it is unsettled whether a feed began late. Otherwise None."""
    alarms: dict[str, RaisedAlarm] = {}
    """The raised alarms by their ids, oldest first. Only `store/alarms.py` changes this."""
    last_stall_ended: float | None = None
    """The wall-clock time at which the last stall ended whose alarm has been closed."""
    census: CensusProgress = Field(default_factory=CensusProgress)
    """How far the events have been matched with predictions, and which ids are placeholders."""
    has_merges: bool = False
    """Whether any two patients have been merged. Until then, no step needs to look for merges."""
    stays: StayProgress = Field(default_factory=StayProgress)
    """Whether it is kept whose each stay is."""
    feature_keys: list[str] = []
    """The key of every feature that has been stored. Facts refer to them by place, so it only ever grows."""
    held_version: str = ""
    """Changes with any patient's facts. It is random, as a monitor's `version` is."""

    @classmethod
    def from_json(cls, text: bytes) -> Self:
        """Read the state as Redis stores it, in this format or an earlier one."""
        return cls.of(json.loads(text))

    @classmethod
    def of(cls, document: dict[str, Any]) -> Self:
        """Read the state from its parsed JSON.

        State of an earlier format comes as it will be once it is migrated. It must not be written back before
        then: see `step.begin`.
        """
        return cls.model_validate(migrations.upgraded(document, lambda migration: migration.state))

    @property
    def clocks(self) -> dict[Feed, Clock]:
        """Each feed's clock, which is that of its topic."""
        return {feed: self.topics[topic].clock for feed, topic in self.feeds.items()}

    def slowest(self, config: Config) -> int:
        """Return the time of the slowest clock, among the feeds from which some monitor takes events."""
        return min(clock.time for feed, clock in self.clocks.items() if feed in config.needed_feeds)

    def raised(self, kind: AlarmKind, monitor: str | None = None) -> list[RaisedAlarm]:
        """The raised alarms of one kind about a monitor or, with none, about the feeds and the service."""
        return [alarm for alarm in self.alarms.values() if alarm.kind == kind and alarm.monitor == monitor]

    def holes_of(self, monitor: MonitorConfig) -> list[Hole]:
        """List the holes that concern a monitor, whether they are suspected, found or over.

        One that it has been mended for is left out, or begins only where records were still missing.
        """
        holes = [hole for hole in self.health.holes if hole.concerns(monitor)]
        entry = self.monitors.get(monitor.name)
        if entry is None or not entry.made_good:
            return holes
        return [
            replace(hole, began=max(hole.began, entry.made_good_through(hole)))
            for hole in holes
            if not entry.is_mended_for(hole)
        ]

    def feeds_on(self, topic: str) -> list[Feed]:
        """List the feeds that are read from one topic."""
        return [feed for feed, its_topic in self.feeds.items() if its_topic == topic]

    def take_in(self, batch: Batch, max_leap: int, grace: int = 0) -> None:
        """Note what a batch says of its topic and feeds, unless the topic has been set back since."""
        topic = self.topics[batch.summary.topic]
        if batch.summary.generation == topic.generation:
            topic.take_in(batch, max_leap, grace)
            for feed, profile in batch.summary.profiles.items():
                self.profiles[feed].add(profile)

    def times_seen(self, config: Config) -> dict[str, Clock]:
        """What each topic's clock will be, once the records before these times are known to be in."""
        topics = {name: list(topic.partitions.values()) for name, topic in self.topics.items()}
        needed = {name: topics[name] for feed, name in self.feeds.items() if feed in config.needed_feeds}
        max_leap = micros(config.kafka.max_leap)
        clocks = believed(topics, max_leap)
        if len(needed) < len(topics):
            # A topic that nobody needs may stay empty, so the others' leaps must not wait for it.
            clocks |= believed(needed, max_leap)
        return clocks
