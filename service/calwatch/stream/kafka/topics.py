"""Kafka administration: reaching the brokers, and making sure that the topics exist."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from aiokafka import errors as login_errors
from kafka import KafkaAdminClient, errors

from calwatch.config.service import KafkaSettings
from calwatch.errors import ServiceError
from calwatch.stream.borrowed.aiokafka import brokers_known_to
from calwatch.stream.borrowed.kafka_python import AdminClient
from calwatch.stream.connections import CONNECT_SECONDS, host_and_port, kafka_options, network_cause

_PARTITIONS = 3
_REPLICAS = 3

# Without a handler, Python would print aiokafka's own account of a failure above ours.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())

Address = tuple[str, int]


def connect_admin(settings: KafkaSettings) -> KafkaAdminClient:
    """A connected client, or a `ServiceError` that says why there is none."""
    options = kafka_options(settings)
    # kafka-python retries a refused login or certificate and then reports a timeout. One attempt with
    # aiokafka gives the cause. It gets a thread because the caller may be running an event loop.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(asyncio.run, _probe(options)).result()
    try:
        return AdminClient(client_id="calwatch", **options)
    except errors.KafkaError as error:
        brokers = ", ".join(settings.brokers)
        raise ServiceError(f"cannot use Kafka at {brokers}: {type(error).__name__}") from None


def ensure_topics(settings: KafkaSettings, *, create: bool = True) -> list[str]:
    """Return the configured topics that were missing, after creating them or asking if they can be."""
    topics = settings.topics
    with connect_admin(settings) as admin:
        try:
            missing = _missing(admin, [*topics.inputs, topics.alarms, topics.dead_letters])
            if missing:
                _create(admin, missing, settings.replication_factor, only_ask=not create)
        except errors.KafkaError as error:
            raise ServiceError(f"Kafka failed while checking the topics: {type(error).__name__}") from None
    return missing


def _missing(admin: KafkaAdminClient, names: list[str]) -> list[str]:
    problems = {topic["name"]: errors.for_code(topic["error_code"]) for topic in admin.describe_topics(names)}
    if denied := [name for name in names if problems[name] is errors.TopicAuthorizationFailedError]:
        raise ServiceError(
            f"Kafka denies access to the topics {', '.join(denied)}: see the ACLs in docs/recipes/security.md"
        )
    return [name for name in names if problems[name] is errors.UnknownTopicOrPartitionError]


def _create(admin: KafkaAdminClient, names: list[str], replicas: int | None, *, only_ask: bool) -> None:
    # The brokers' own default is one replica, however many of them there are.
    replicas = replicas or min(_REPLICAS, len(admin.describe_cluster()["brokers"]))
    layout = {"num_partitions": _PARTITIONS, "replication_factor": replicas}
    reply = admin.create_topics(dict.fromkeys(names, layout), validate_only=only_ask, raise_errors=False)
    # Workers that start together race to create a topic, and the losers have nothing to mend.
    fine = (errors.NoError, errors.TopicAlreadyExistsError)
    if failed := [topic for topic in reply["topics"] if errors.for_code(topic["error_code"]) not in fine]:
        problem = errors.for_code(failed[0]["error_code"])
        if issubclass(problem, errors.AuthorizationError):
            cause = "this user may not create topics"
        else:
            cause = " ".join((failed[0].get("error_message") or problem.__name__).split()).rstrip(".")
        raise ServiceError(
            f"Kafka lacks the topics {', '.join(sorted(topic['name'] for topic in failed))}, "
            f"and refused to create them: {cause}. Have them created, or name others in kafka.topics"
        )
    if not only_ask:
        admin.wait_for_topics(names, timeout_ms=30_000)


async def _probe(options: dict[str, Any]) -> None:
    """Reach one bootstrap broker, and then one of the addresses that it gives out."""
    login = {key: value for key, value in options.items() if key != "bootstrap_servers"}
    bootstrap = list(map(host_and_port, options["bootstrap_servers"]))
    reached, advertised = await _ask_any(bootstrap, login, "")
    if advertised and reached not in advertised:
        await _ask_any(advertised, login, f", which {reached[0]}:{reached[1]} gives in advertised.listeners")


async def _ask_any(
    addresses: list[Address], login: dict[str, Any], origin: str
) -> tuple[Address, list[Address]]:
    attempts = [asyncio.create_task(_ask_for_brokers(address, login)) for address in addresses]
    for attempt in asyncio.as_completed(attempts):
        address, answer = await attempt
        if isinstance(answer, list):
            return address, answer
    causes = dict.fromkeys(str(attempt.result()[1]) for attempt in attempts)
    names = ", ".join(f"{host}:{port}" for host, port in addresses)
    raise ServiceError(f"cannot use Kafka at {names}{origin}: {'; '.join(causes)}")


async def _ask_for_brokers(address: Address, login: dict[str, Any]) -> tuple[Address, list[Address] | str]:
    """The brokers that one broker knows, or why it did not say."""
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            return address, await brokers_known_to(*address, login)
    except login_errors.UnsupportedSaslMechanismError:
        return address, f"it does not offer {login['sasl_mechanism']}; check kafka.sasl.mechanism"
    except login_errors.IllegalSaslStateError:
        return address, "this port takes no login; check the port, or remove kafka.sasl"
    except login_errors.BrokerResponseError:
        return address, "the login was refused; check kafka.sasl.username and kafka.sasl.password"
    except (login_errors.KafkaError, OSError, ValueError, OverflowError) as error:
        cause = error.__cause__ if isinstance(error, login_errors.KafkaError) else None
        return address, network_cause(cause or error, "kafka")
