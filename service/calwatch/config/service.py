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
    """The names of the topics. Two or all three input feeds may share a topic."""

    predictions: Topic = "calwatch.predictions"
    """The topic from which the models' scores are read."""
    treatments: Topic = "calwatch.treatments"
    """The topic from which treatments are read."""
    outcomes: Topic = "calwatch.outcomes"
    """The topic from which outcomes are read."""
    alarms: Topic = "calwatch.alarms"
    """The topic to which alarms are written, for a pager."""
    alarm_steps: Topic | None = None
    """The topic to which each alarm's raising, acknowledgement and closing are written, for a pager that also
    resolves. By default it is the name of `alarms` followed by `.steps`. The service runs even if this topic
    is missing."""
    dead_letters: Topic = "calwatch.dead-letters"
    """The topic to which a pointer is written for each record that was refused or late."""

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
    """How to log in: `PLAIN`, `SCRAM-SHA-256` or `SCRAM-SHA-512`. Kerberos and OAuth are not supported."""
    username: Name
    """The user to log in as."""
    password: SecretStr
    """The user's password, which is a secret."""


class RegistrySettings(Section):
    """A schema registry with Confluent's API, for records in its wire format."""

    url: WebAddress
    """The registry's address."""
    username: Name | None = None
    """The user, if the registry asks for HTTP basic authentication."""
    password: SecretStr | None = None
    """The user's password, which is a secret."""
    tls: Tls | None = None
    """The certificates to use with an `https` address."""


class KafkaSettings(Section):
    """The brokers, the topics, and what the feeds promise."""

    brokers: Addresses = ("127.0.0.1:9092",)
    """The bootstrap brokers, each as host:port."""
    group: Topic = "calwatch"
    """The consumer group. It also prefixes the keys in Redis."""
    topics: Topics = Field(default_factory=Topics)
    """The names of the topics. calwatch creates any that are missing, if the brokers allow it."""
    replication_factor: int | None = Field(None, ge=1, le=32_767)
    """The number of replicas of each topic that calwatch creates. If it is not set, that is 3, or the number
    of brokers if there are fewer."""
    clock: Literal["event", "heartbeat"] = "event"
    """What moves a feed's clock. With `event`, both events and heartbeats do. With `heartbeat`, only
    heartbeats do."""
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
    """Whether to copy each refused record, patient id and all, into its dead letter."""
    tls: Tls | None = None
    """The certificates for TLS to the brokers. Giving this block turns TLS on."""
    sasl: Sasl | None = None
    """The login, if the brokers ask for one."""
    schema_registry: RegistrySettings | None = None
    """The schema registry, which is needed for Avro records and for JSON in the registry's framing."""


class SentinelSettings(Section):
    """Redis Sentinel, which names the primary. The host and port in `redis.url` are then unused."""

    hosts: Addresses
    """The sentinels, each as host:port."""
    name: Name
    """The name under which the sentinels monitor the primary."""
    username: Name | None = None
    """The user for the sentinels themselves, if they ask for a login."""
    password: SecretStr | None = None
    """The password for the sentinels themselves, which is a secret."""


class RedisSettings(Section):
    """The Redis in which the service keeps its state."""

    url: SecretStr = SecretStr("redis://127.0.0.1:6379/0")
    """The server's address. It begins with `redis://`, with `rediss://` for TLS, or with `unix://` for a
    socket."""
    username: Name | None = None
    """The ACL user, unless it is in the URL."""
    password: SecretStr | None = None
    """The password, which is a secret. A login in the URL overrides this and `username`."""
    tls: Tls | None = None
    """The certificates to use with a `rediss://` URL."""
    sentinel: SentinelSettings | None = None
    """The sentinels to ask for the primary, so that workers follow a failover."""
    retention: Duration = timedelta(days=7)
    """How long, in event time, a closed episode's events are kept, so that `explain` can show them and a late
    event can be recognised. If a patient has many events, they stay up to a day longer."""
    keep_results: Duration = timedelta(days=3_650)
    """How long, in event time, an episode's result is kept after it opened. Shortening it deletes the older
    ones for good."""

    @field_validator("keep_results")
    @classmethod
    def _is_a_day_or_more(cls, keep: timedelta) -> timedelta:
        if keep < timedelta(days=1):
            raise ValueError("must be at least 1d; m means minutes, so write 18 months as 1.5y")
        return keep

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
    """The port to listen on. Workers on one machine each need their own."""
    url: WebAddress | None = None
    """The address at which people reach the status page. Alarms link to it."""
    token: SecretStr | None = None
    """A secret. If it is set, every route but `/healthz` and `/readyz` asks for it."""

    def page_of(self, monitor: str) -> str:
        """Return the address of a monitor's status page, or only its path if `url` is not set."""
        return f"{(self.url or '').rstrip('/')}/monitor?name={quote(monitor, safe='')}"

    def link_to(self, monitor: str) -> str | None:
        """Return the address of a monitor's status page for an alarm, or None if `url` is not set."""
        return self.page_of(monitor) if self.url else None
