"""The servers that `serve` talks to, and the one that it runs."""

from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import quote

from pydantic import BeforeValidator, Field, SecretStr, StringConstraints, field_validator, model_validator

from calwatch.config.values import Duration, Name, Section

Topic = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9._-]{1,249}$")]
Address = Annotated[str, StringConstraints(strip_whitespace=True, pattern=r"^[^\s/;,]+:\d{1,5}$")]
WebAddress = Annotated[str, StringConstraints(pattern=r"^https?://[^\s/?#@]+(/[^\s?#]*)?$")]
Addresses = Annotated[
    tuple[Address, ...],
    Field(min_length=1),
    BeforeValidator(lambda text: text.split(",") if isinstance(text, str) else text),
]


class Topics(Section):
    """Topic names. Two or all three input feeds may share a topic."""

    predictions: Topic = "calwatch.predictions"
    """Read."""
    treatments: Topic = "calwatch.treatments"
    """Read."""
    outcomes: Topic = "calwatch.outcomes"
    """Read."""
    alarms: Topic = "calwatch.alarms"
    """Written: what goes to the pager."""
    alarm_steps: Topic | None = None
    """Written: each alarm's raising, acknowledgement and closing, for a pager that also resolves. By default
    it is the name of `alarms` followed by `.steps`. The service runs without it."""
    dead_letters: Topic = "calwatch.dead-letters"
    """Written: a pointer to each record that was refused or late."""

    @property
    def feeds(self) -> dict[str, str]:
        """The topic of each input feed."""
        return {"predictions": self.predictions, "treatments": self.treatments, "outcomes": self.outcomes}

    @property
    def inputs(self) -> list[str]:
        """The distinct topics that the feeds are read from, sorted."""
        return sorted(set(self.feeds.values()))

    @property
    def steps(self) -> str:
        """The topic of the alarms' steps, whether or not `alarm_steps` names it."""
        return self.alarm_steps or f"{self.alarms}.steps"

    @model_validator(mode="after")
    def _outputs_stand_apart(self) -> Self:
        if self.alarms == self.dead_letters or {self.alarms, self.dead_letters} & set(self.inputs):
            raise ValueError("alarms and dead_letters each need a topic of their own")
        if self.steps in (self.alarms, self.dead_letters, *self.inputs):
            raise ValueError(f"alarm_steps needs a topic of its own, and {self.steps} has another use")
        return self


class Tls(Section):
    """TLS to a server. An empty block trusts the system's certificate authorities."""

    ca_file: Path | None = None
    """The authority that signed the server's certificate, as PEM."""
    cert_file: Path | None = None
    """The client's certificate, for mutual TLS."""
    key_file: Path | None = None
    """The client's private key, unless it is in `cert_file`."""
    key_password: SecretStr | None = None
    """The password of the private key."""


class Sasl(Section):
    """A Kafka login."""

    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]
    """Kerberos and OAuth are not supported."""
    username: Name
    """The user."""
    password: SecretStr
    """A secret."""


class RegistrySettings(Section):
    """A schema registry with Confluent's API, for records in its wire format."""

    url: WebAddress
    """Its address."""
    username: Name | None = None
    """For a basic login."""
    password: SecretStr | None = None
    """A secret."""
    tls: Tls | None = None
    """For an `https` address."""


class KafkaSettings(Section):
    """The brokers, the topics, and what the feeds promise."""

    brokers: Addresses = ("127.0.0.1:9092",)
    """Bootstrap brokers, each as host:port."""
    group: Topic = "calwatch"
    """The consumer group. It also prefixes the keys in Redis."""
    topics: Topics = Field(default_factory=Topics)
    """Missing ones are created, where that is allowed."""
    replication_factor: int | None = Field(None, ge=1, le=32_767)
    """Of the topics that calwatch creates. Unset, it is 3, or the number of brokers if that is less."""
    clock: Literal["event", "heartbeat"] = "event"
    """What moves a feed's clock: with `event`, events and heartbeats, and with `heartbeat`, those alone."""
    max_silence: Duration = timedelta(hours=26)
    """How long a feed's clock may stand still before a `feed_stalled` alarm."""
    max_stall: Annotated[Duration, Field(ge=timedelta(seconds=1), le=timedelta(days=1))] = timedelta(
        minutes=5
    )
    """How long calwatch may be unable to work before a `service_stalled` alarm."""
    max_leap: Duration = timedelta(days=90)
    """A time this far ahead of its feed moves the clock only once other records confirm it."""
    session_timeout: Duration = timedelta(seconds=10)
    """How long the brokers wait for a silent worker before others take its partitions."""
    dead_letter_payload: bool = False
    """Copy each refused record, patient id and all, into its dead letter."""
    tls: Tls | None = None
    """Turns TLS on."""
    sasl: Sasl | None = None
    """The login."""
    schema_registry: RegistrySettings | None = None
    """For Avro and framed JSON."""


class SentinelSettings(Section):
    """Redis Sentinel, which names the primary. The host and port in `redis.url` are then unused."""

    hosts: Addresses
    """The sentinels, each as host:port."""
    name: Name
    """The name under which they monitor the primary."""
    username: Name | None = None
    """The login of the sentinels themselves, if they have one."""
    password: SecretStr | None = None
    """Their password, a secret."""


class RedisSettings(Section):
    """The store."""

    url: SecretStr = SecretStr("redis://127.0.0.1:6379/0")
    """`redis://`, `rediss://` for TLS, or `unix://`."""
    username: Name | None = None
    """The ACL user, unless it is in the URL."""
    password: SecretStr | None = None
    """A secret. A login in the URL overrides this and `username`."""
    tls: Tls | None = None
    """For a `rediss://` URL."""
    sentinel: SentinelSettings | None = None
    """For failover."""
    retention: Duration = timedelta(days=7)
    """How long, in event time, a closed episode's events are kept for `explain` and the late check. Those of
    a patient who has many stay up to a day longer."""

    @field_validator("url")
    @classmethod
    def _is_a_redis_url(cls, url: SecretStr) -> SecretStr:
        if not url.get_secret_value().startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("must start with redis://, rediss:// or unix://")
        return url


class HttpSettings(Section):
    """The read-only server of metrics and status."""

    host: Name = "127.0.0.1"
    """The address to listen on."""
    port: int = Field(6066, ge=0, le=65535)
    """Workers on one machine each need their own."""
    url: WebAddress | None = None
    """Where people reach the status page. Alarms link to it."""
    token: SecretStr | None = None
    """If set, every route but `/healthz` and `/readyz` asks for it."""

    def page_of(self, monitor: str) -> str:
        """Return the address of a monitor's status page, or only its path if `url` is not set."""
        return f"{(self.url or '').rstrip('/')}/monitor?name={quote(monitor, safe='')}"

    def link_to(self, monitor: str) -> str | None:
        """Return the address of a monitor's status page for an alarm, or None if `url` is not set."""
        return self.page_of(monitor) if self.url else None
