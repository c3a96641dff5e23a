"""What `replay` says of its input: how much it read, and what became of it."""

from datetime import datetime

from calwatch.events.output import Output


class FeedAccount(Output):
    """What was read from one feed's files."""

    feed: str
    """The feed: `predictions`, `treatments` or `outcomes`."""
    first: datetime | None
    """The time of the feed's earliest event."""
    last: datetime | None
    """The time of the feed's latest event."""
    rows: int
    """The number of rows, messages or resources read. One that several mappings read counts once for each."""
    skipped: int
    """Bad rows that `--skip-invalid` passed over."""
    ignored: int
    """Valid rows that gave no event."""
    events: int
    """The number of events that came from the rows which were neither skipped nor ignored."""
    counted: int
    """The events that have a listed model or code, and that no later version replaced or retracted."""
    details: dict[str, int]
    """What the ignored rows and the events that do not count were, in words, each with its number."""
    passed_over: int = 0
    """Files of a folder that were not read."""
    files: list[str] = []
    """The name of each file or folder that was given, without its directory. A folder's name ends in `/`, and
    its files are not listed, since they may be named after patients."""
    skipped_for: dict[str, int] = {}
    """Why rows were skipped, commonest first, each with its number of rows. A reason names a field and never
    quotes its value. Those beyond the tenth are counted together."""
    dates: dict[str, int] = {}
    """The events whose time was taken to stand for a date alone, counted by that time of day as `dates_at`
    names it."""


class NearMisses(Output):
    """Episodes that would have had an outcome or a treatment, were a rule a little wider.

    Just outside a window is within a tenth of `outcome.window`, or a day if that is less.
    """

    outcome_just_before: int
    """Episodes with an outcome just before `outcome.lookback` begins."""
    outcome_just_after: int
    """Episodes with an outcome just after their end."""
    outcome_in_another_encounter: int
    """Episodes with an outcome that was in time, but in the wrong encounter."""
    treatment_just_before: int
    """Episodes with a treatment just before `treatment.lookback` begins."""
    treatment_just_after: int
    """Episodes with a treatment just after `treatment.window` ends."""
    treatment_in_another_encounter: int
    """Episodes with a treatment that was in time, but in the wrong encounter."""


NEAR_MISSES = {
    "outcome_just_before": "an outcome just before the window",
    "outcome_just_after": "an outcome just after the window",
    "outcome_in_another_encounter": "an outcome in another encounter",
    "treatment_just_before": "a treatment just before the window",
    "treatment_just_after": "a treatment just after the window",
    "treatment_in_another_encounter": "a treatment in another encounter",
}
"""The words for each field of `NearMisses`, as the terminal and the report show it."""


class Flow(Output):
    """What became of one monitor's predictions: `predictions` less `repeats` is the sum of `episodes`."""

    monitor: str
    """The monitor's name."""
    predictions: int
    """The number of predictions by the monitor's model, less those that were replaced or retracted."""
    repeats: int
    """The predictions that came within an episode. Continuous follow-up uses them, and fixed does not."""
    repeats_in_another_encounter: int
    """Repeats with another `encounter_id` than the prediction that opened their episode."""
    after_death: int = 0
    """The predictions that came after their patient's death, whether as repeats or not. None is charted."""
    long_after_death: int = 0
    """The predictions that came over 30 days after a death. Those beyond a year are charted again."""
    episodes: dict[str, int]
    """The number of episodes with each fate."""
    observed: int
    """The monitored episodes that had the outcome."""
    predicted: float
    """How many outcomes the model predicted in the monitored episodes."""
    near_misses: NearMisses
    """The episodes that a rule only just missed. The chart takes no account of this."""


class Account(Output):
    """The data behind a replay."""

    feeds: list[FeedAccount]
    """What was read of each feed that had files."""
    flows: list[Flow]
    """What became of each monitor's predictions."""
    warnings: list[str]
    """What looks wrong with the files, or with how they are joined."""
