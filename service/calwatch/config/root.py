"""The whole configuration file."""

from typing import Self
from zoneinfo import ZoneInfo

from pydantic import Field, SecretStr, model_validator

from calwatch.config.feeds import Feeds
from calwatch.config.inputs import EventField, Inputs
from calwatch.config.monitor import MonitorConfig
from calwatch.config.service import HttpSettings, KafkaSettings, RedisSettings
from calwatch.config.values import Section, ZoneName
from calwatch.errors import InputError

_ID_FIELDS: tuple[EventField, ...] = ("patient_id", "encounter_id", "event_id", "merged_from", "part_of")


class Config(Section):
    """The configuration of calwatch: one YAML file, in which an unknown key is an error.

    A duration is a number and one of `s`, `m`, `h`, `d`, `w` and `y`, which is 365 days. Put a code such as
    `"250.10"` in quotes.
    """

    timezone: ZoneName = "UTC"
    """The IANA time zone, such as `Europe/London`, of times that carry no offset. The status page and reports
    use it too."""
    pseudonym_key: SecretStr | None = None
    """The secret that turns patient ids into pseudonyms. `serve` needs it, and only `rekey` changes it."""
    monitors: tuple[MonitorConfig, ...] = Field(min_length=1)
    """The monitors, each of which watches one model."""
    inputs: Inputs = Field(default_factory=Inputs)
    """How each feed's files or records are read."""
    feeds: Feeds = Field(default_factory=Feeds)
    """Which producers send each feed."""
    min_cell: int = Field(10, ge=1)
    """The status page, reports and alarms hide figures that rest on fewer patients than this."""
    kafka: KafkaSettings = Field(default_factory=KafkaSettings)
    """The brokers and topics that the service uses."""
    redis: RedisSettings = Field(default_factory=RedisSettings)
    """The Redis in which the service keeps its state."""
    http: HttpSettings = Field(default_factory=HttpSettings)
    """Where each worker serves its metrics and the status page."""

    @property
    def zone(self) -> ZoneInfo:
        """The time zone that `timezone` names."""
        return ZoneInfo(self.timezone)

    @property
    def key(self) -> str:
        """The pseudonym key. Empty if none is set, which only `replay` allows, as it stores nothing."""
        return self.pseudonym_key.get_secret_value() if self.pseudonym_key else ""

    @property
    def needed_feeds(self) -> list[str]:
        """The feeds from which some monitor takes events. Nothing waits for the others."""
        return [feed for feed in self.kafka.topics.feeds if any(m.listed(feed) for m in self.monitors)]

    def monitor(self, name: str) -> MonitorConfig:
        """Return the monitor of this name, or raise an `InputError` that lists the names."""
        for monitor in self.monitors:
            if monitor.name == name:
                return monitor
        raise InputError(
            f"no monitor is named {name!r}; there are: {', '.join(m.name for m in self.monitors)}"
        )

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        names = [monitor.name for monitor in self.monitors]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two monitors are named {name!r}: give each its own name")
        return self

    @model_validator(mode="after")
    def _no_group_or_feature_is_read_from_an_id(self) -> Self:
        source = self.inputs.predictions
        ids = {place.casefold(): field for field in _ID_FIELDS if (place := source.place(field))}
        moved = {name.casefold(): place for name, place in source.covariates.items()}
        for monitor in self.monitors:
            kinds = dict.fromkeys(monitor.listed_features, "feature") | dict.fromkeys(monitor.groups, "group")
            for name, kind in kinds.items():
                if field := ids.get(moved.get(name.casefold(), name).casefold()):
                    raise ValueError(
                        f"monitor {monitor.name!r}: the {kind} {name} is read from where the {field} is, "
                        "and results are kept with no ids: name a category, such as unit"
                    )
        return self
