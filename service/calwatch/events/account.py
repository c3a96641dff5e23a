"""What `replay` says of its input: how much it read, and what became of it."""

from datetime import datetime

from calwatch.events.alarms import Output


class FeedAccount(Output):
    """One feed's files."""

    feed: str
    """The feed."""
    first: datetime | None
    """The time of its earliest event."""
    last: datetime | None
    """The time of its latest."""
    rows: int
    """Rows, messages or resources read. One that several mappings read counts for each."""
    skipped: int
    """Bad rows that `--skip-invalid` passed over."""
    ignored: int
    """Valid rows that gave no event."""
    events: int
    """The events that the rest gave."""
    counted: int
    """Those that have a listed model or code and are in force."""
    details: dict[str, int]
    """What the ignored rows and the other events are, in words, with counts."""
    passed_over: int = 0
    """Files of a folder that were not read."""


class NearMisses(Output):
    """Episodes that would have had an outcome or a treatment, were a rule a little wider.

    Just outside a window is within a tenth of `outcome.window`, or a day if that is less.
    """

    outcome_just_before: int
    """Before `outcome.lookback`."""
    outcome_just_after: int
    """After the episode's end."""
    outcome_in_another_encounter: int
    """In time, but of the wrong encounter."""
    treatment_just_before: int
    """Before `treatment.lookback`."""
    treatment_just_after: int
    """After `treatment.window`."""
    treatment_in_another_encounter: int
    """In time, but of the wrong encounter."""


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
    """One monitor's predictions: `predictions` less `repeats` is the sum of `episodes`."""

    monitor: str
    """The monitor's name."""
    predictions: int
    """Its model's, of those in force."""
    repeats: int
    """Those that came within an episode. Continuous follow-up uses them, and fixed does not."""
    repeats_in_another_encounter: int
    """Repeats with another `encounter_id` than the prediction that opened their episode."""
    episodes: dict[str, int]
    """By fate."""
    observed: int
    """The monitored episodes that had the outcome."""
    predicted: float
    """How many the model predicted."""
    near_misses: NearMisses
    """They count for nothing in the chart."""


class Account(Output):
    """The data behind a replay."""

    feeds: list[FeedAccount]
    """Those that had files."""
    flows: list[Flow]
    """One for each monitor."""
    warnings: list[str]
    """What looks wrong with the files, or with how they are joined."""
