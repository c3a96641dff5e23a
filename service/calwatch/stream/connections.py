"""Turns settings into connections: addresses, TLS and logins for Kafka and Redis."""

import re
import ssl
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry
from redis.sentinel import MasterNotFoundError, Sentinel, SentinelConnectionPool

from calwatch.config.service import KafkaSettings, RedisSettings, SentinelSettings, Tls
from calwatch.errors import InputError, ServiceError
from calwatch.stream.borrowed.redis_py import direct_packing, options_in_url

CONNECT_SECONDS = 10
"""How long any server may take to accept a connection."""
_REPLY_SECONDS = 30
"""How long Redis may take to answer a command."""
_SENTINEL_SECONDS = 2
"""How long a sentinel may take to connect or to answer. It is short, since the next one can be asked."""


def tls_context(tls: Tls, key: str) -> ssl.SSLContext:
    """Make a client context that checks the server's certificate and name.

    Raises `InputError` if a file cannot be used. `key` is where `tls` stands in the configuration.
    """
    for name in ("ca_file", "cert_file", "key_file"):
        if path := getattr(tls, name):
            try:
                path.open("rb").close()
            except OSError as error:
                raise InputError(f"{key}.{name}: cannot read {path}: {error.strerror}") from None
    if tls.key_file and not tls.cert_file:
        raise InputError(f"{key}.key_file: a key needs its cert_file")
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
    except ssl.SSLError:
        raise InputError(f"{key}.ca_file: {tls.ca_file} holds no PEM certificate") from None
    if tls.cert_file:
        # Given no password at all, OpenSSL would ask for one on the terminal.
        password = tls.key_password.get_secret_value() if tls.key_password else ""
        try:
            context.load_cert_chain(tls.cert_file, tls.key_file, password)
        except (OSError, ValueError):
            raise InputError(
                f"{key}.cert_file: cannot load {tls.cert_file} with its key: "
                "both must be PEM and belong together, and an encrypted key needs the right key_password"
            ) from None
    return context


def kafka_options(settings: KafkaSettings) -> dict[str, Any]:
    """Keywords for a kafka-python or aiokafka client. They hold the password: never log them."""
    options: dict[str, Any] = {"bootstrap_servers": list(settings.brokers), "security_protocol": "PLAINTEXT"}
    if settings.tls is not None:
        options |= {"security_protocol": "SSL", "ssl_context": tls_context(settings.tls, "kafka.tls")}
    if settings.sasl is not None:
        options |= {
            "security_protocol": f"SASL_{options['security_protocol']}",
            "sasl_mechanism": settings.sasl.mechanism,
            "sasl_plain_username": settings.sasl.username,
            "sasl_plain_password": settings.sasl.password.get_secret_value(),
        }
    return options


def connect_redis(settings: RedisSettings) -> redis.Redis:
    """Return a client that has answered a ping, or raise an error that says why there is none.

    It never retries: a transaction whose reply was lost may have been applied, and only the caller can tell.
    """
    url = settings.url.get_secret_value()
    sentinel = settings.sentinel
    address = _redis_address(url)
    try:
        if sentinel:
            address = f"the primary {sentinel.name!r} of the sentinels {', '.join(sentinel.hosts)}"
            client = _through_sentinel(sentinel, url, _redis_options(settings))
        else:
            client = redis.Redis.from_url(url, **_redis_options(settings))
        client.ping()
    except (ValueError, TypeError):
        raise InputError("redis.url: an option after the ? is unknown or has a bad value") from None
    except (redis.RedisError, OSError) as error:
        client.close()
        raise ServiceError(f"cannot use Redis at {address}: {_redis_cause(error)}") from None
    return client


def host_and_port(address: str) -> tuple[str, int]:
    """Split `host:port`. The host may be an IPv6 address in brackets."""
    host, _, port = address.rpartition(":")
    return host.strip("[]"), int(port)


def _through_sentinel(settings: SentinelSettings, url: str, options: dict[str, Any]) -> redis.Redis:
    """Make a client that asks the sentinels for the primary. All but the host and port of `url` applies."""
    if url.startswith("unix://"):
        raise InputError("redis.sentinel is set, so redis.url must start with redis:// or rediss://")
    options = options | options_in_url(url) | {"ssl": url.startswith("rediss://")}
    # The sentinels are spoken to as the primary is, but have a login of their own.
    shared = {key: value for key, value in options.items() if key.startswith(("ssl", "protocol"))}
    sentinel_options = shared | {
        "username": settings.username,
        "password": settings.password.get_secret_value() if settings.password else None,
        "socket_connect_timeout": _SENTINEL_SECONDS,
        "socket_timeout": _SENTINEL_SECONDS,
    }
    sentinels = Sentinel(map(host_and_port, settings.hosts), sentinel_kwargs=sentinel_options)
    return redis.Redis(connection_pool=SentinelConnectionPool(settings.name, sentinels, **options))


def _redis_address(url: str) -> str:
    """Return the part of the URL that may be printed. Raises `InputError` if the URL is malformed."""
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme == "unix":
            return parts.path
        # An unescaped character ends the login early, and part of the password would pass for the host.
        is_login_whole = "@" not in parts.query + parts.fragment
        # redis-py would take a database that is not a number for database 0.
        is_database_valid = re.fullmatch(r"/?\d*/?", parts.path)
        if parts.hostname and is_login_whole and is_database_valid:
            return f"{parts.hostname}:{parts.port or 6379}"
    raise InputError(
        "redis.url: expected redis://user:password@host:port/number; "
        "percent-encode the password, or set redis.password instead"
    )


def _redis_options(settings: RedisSettings) -> dict[str, Any]:
    """Keywords for a redis-py connection. They hold the passwords: never log them."""
    options: dict[str, Any] = {
        "username": settings.username,
        "password": settings.password.get_secret_value() if settings.password else None,
        # The default protocol, and with it the shape of replies, differs between redis-py releases.
        "protocol": 2,
        **direct_packing(),
        "retry": Retry(NoBackoff(), 0),
        "socket_connect_timeout": CONNECT_SECONDS,
        "socket_timeout": _REPLY_SECONDS,
    }
    tls = settings.tls
    if tls is None:
        return options
    if not settings.url.get_secret_value().startswith("rediss://"):
        raise InputError("redis.tls is set, so redis.url must start with rediss://")
    # redis-py builds its own context, and would report a bad file as a failed connection.
    tls_context(tls, "redis.tls")
    return options | {
        "ssl_ca_certs": tls.ca_file and str(tls.ca_file),
        "ssl_certfile": tls.cert_file and str(tls.cert_file),
        "ssl_keyfile": tls.key_file and str(tls.key_file),
        "ssl_password": tls.key_password and tls.key_password.get_secret_value(),
    }


def _redis_cause(error: Exception) -> str:
    """Why a first ping failed, and what to check. The error's own text is not used: it may hold a secret."""
    if isinstance(error, MasterNotFoundError):
        return "no sentinel names a working primary; check the hosts, name and login under redis.sentinel"
    if isinstance(error, redis.AuthenticationError):
        return "the login was refused; check redis.username and redis.password"
    if isinstance(error, redis.exceptions.NoPermissionError):
        return "the user may not run PING; check its ACL rule"
    if isinstance(error, redis.BusyLoadingError):
        return "it is still loading its data"
    if isinstance(error, redis.ResponseError):
        # A server that does not know a command repeats its arguments, and those of AUTH are secret.
        return "it refused the database number or the login; check redis.url"
    return network_cause(error.__context__ or error, "redis")


def network_cause(error: BaseException, key: str) -> str:
    """Why a connection to the server of the `key` block failed, and what to check."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate was refused ({error.verify_message.rstrip('.')}); check {key}.tls.ca_file"
    if isinstance(error, ssl.SSLError):
        reason = (error.reason or "no reason given").lower().replace("_", " ")
        return f"TLS failed ({reason}); check {key}.tls, and whether the server wants a client certificate"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused; is it running?"
    if isinstance(error, TimeoutError):
        return "no answer in time; check the address, the firewall, and whether the port uses TLS"
    if isinstance(error, OSError) and not isinstance(error, ConnectionError) and error.strerror:
        return error.strerror
    return "it closed the connection; check that TLS and the login are as this port expects"
