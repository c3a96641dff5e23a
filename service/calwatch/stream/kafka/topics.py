"""Kafka administration: reaching the brokers, and making sure that the topics exist."""

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from aiokafka import errors as login_errors
from kafka import KafkaAdminClient, errors

from calwatch.config.service import KafkaSettings
from calwatch.errors import ServiceError
from calwatch.stream.borrowed.aiokafka import brokers_known_to
from calwatch.stream.borrowed.kafka_python import AdminClient
from calwatch.stream.connections import CONNECT_SECONDS, host_and_port, kafka_options, network_cause

_PARTITIONS = 3
"""How many partitions a topic gets if calwatch creates it. Up to this many workers can share its reading."""
_REPLICAS = 3
"""How many replicas a created topic gets, unless the settings say otherwise or there are fewer brokers."""

# Without a handler, Python would print aiokafka's own account of a failure above ours.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())

Address = tuple[str, int]
"""A host and a port."""


class _ProbeResult(NamedTuple):
    """What came of asking the broker at one address for the others."""

    address: Address
    advertised: list[Address]
    failure: str | None = None
    """Why it did not answer, and what to check."""


def connect_admin(settings: KafkaSettings) -> KafkaAdminClient:
    """Return a connected client, or raise a `ServiceError` that says why there is none."""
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
            if create:
                obstacle_to_steps(admin, settings, create=True)
        except errors.KafkaError as error:
            raise ServiceError(f"Kafka failed while checking the topics: {type(error).__name__}") from None
    return missing


def obstacle_to_steps(admin: KafkaAdminClient, settings: KafkaSettings, *, create: bool) -> str | None:
    """Create the topic of alarms' steps if it is missing, or only ask if it could be.

    Returns why this user cannot write to it, or None if it can. That stops nothing, since a site that was set
    up for release 0.2.0 has neither the topic nor a right to it.
    """
    name = settings.topics.steps
    (topic,) = admin.describe_topics([name])
    problem = errors.for_code(topic["error_code"])
    if problem is errors.UnknownTopicOrPartitionError:
        try:
            _create(admin, [name], settings.replication_factor, only_ask=not create)
        except ServiceError:
            return f"Kafka lacks the topic {name}, and refuses to create it"
        return None
    # A broker that does not say what is allowed is taken to allow it.
    allowed = topic.get("authorized_operations")
    if problem is errors.TopicAuthorizationFailedError or (allowed and "WRITE" not in allowed):
        return f"Kafka denies Write on {name}"
    if problem is errors.InvalidTopicError:
        return f"Kafka does not allow a topic called {name}; set kafka.topics.alarm_steps"
    return None


def _missing(admin: KafkaAdminClient, names: list[str]) -> list[str]:
    """Return the named topics that do not exist. Raises `ServiceError` if this user may not see one."""
    problems = {topic["name"]: errors.for_code(topic["error_code"]) for topic in admin.describe_topics(names)}
    if denied := [name for name in names if problems[name] is errors.TopicAuthorizationFailedError]:
        raise ServiceError(
            f"Kafka denies access to the topics {', '.join(denied)}: see the ACLs in docs/recipes/security.md"
        )
    return [name for name in names if problems[name] is errors.UnknownTopicOrPartitionError]


def _create(admin: KafkaAdminClient, names: list[str], replicas: int | None, *, only_ask: bool) -> None:
    """Create topics or, with `only_ask`, see if Kafka would. Raises `ServiceError` if it refuses."""
    # The brokers' own default is one replica, however many of them there are.
    replicas = replicas or min(_REPLICAS, len(admin.describe_cluster()["brokers"]))
    layout = {"num_partitions": _PARTITIONS, "replication_factor": replicas}
    reply = admin.create_topics(dict.fromkeys(names, layout), validate_only=only_ask, raise_errors=False)
    # Workers that start together race to create a topic, and the losers have nothing to mend.
    fine = (errors.NoError, errors.TopicAlreadyExistsError)
    failed = [topic for topic in reply["topics"] if errors.for_code(topic["error_code"]) not in fine]
    if failed:
        failed_names = ", ".join(sorted(topic["name"] for topic in failed))
        raise ServiceError(
            f"Kafka lacks the topics {failed_names}, and refused to create them: "
            f"{_why_refused(failed[0])}. Have them created, or name others in kafka.topics"
        )
    if not only_ask:
        admin.wait_for_topics(names, timeout_ms=30_000)


def _why_refused(answer: dict[str, Any]) -> str:
    """The reason in Kafka's answer about a topic that it did not create, on one line."""
    problem = errors.for_code(answer["error_code"])
    if issubclass(problem, errors.AuthorizationError):
        return "this user may not create topics"
    message: str = answer.get("error_message") or problem.__name__
    return " ".join(message.split()).rstrip(".")


async def _probe(options: dict[str, Any]) -> None:
    """Reach one bootstrap broker, and then one address that it gives out, or raise `ServiceError`."""
    login = {key: value for key, value in options.items() if key != "bootstrap_servers"}
    bootstrap = [host_and_port(address) for address in options["bootstrap_servers"]]
    reached = await _ask_any(bootstrap, login)
    if reached.advertised and reached.address not in reached.advertised:
        host, port = reached.address
        await _ask_any(
            reached.advertised, login, origin=f", which {host}:{port} gives in advertised.listeners"
        )


async def _ask_any(addresses: list[Address], login: dict[str, Any], origin: str = "") -> _ProbeResult:
    """Ask all the addresses at once, and return the first answer.

    If none answers, raise a `ServiceError` in which `origin` says where the addresses came from.
    """
    tasks = [asyncio.create_task(_ask_for_brokers(address, login)) for address in addresses]
    for task in asyncio.as_completed(tasks):
        attempt = await task
        if attempt.failure is None:
            return attempt
    failures = dict.fromkeys(str(task.result().failure) for task in tasks)
    names = ", ".join(f"{host}:{port}" for host, port in addresses)
    raise ServiceError(f"cannot use Kafka at {names}{origin}: {'; '.join(failures)}")


async def _ask_for_brokers(address: Address, login: dict[str, Any]) -> _ProbeResult:
    """Ask one broker for the brokers that it knows. A failure is put into words, not raised."""
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            return _ProbeResult(address, await brokers_known_to(*address, login))
    except login_errors.UnsupportedSaslMechanismError:
        failure = f"it does not offer {login['sasl_mechanism']}; check kafka.sasl.mechanism"
    except login_errors.IllegalSaslStateError:
        failure = "this port takes no login; check the port, or remove kafka.sasl"
    except login_errors.BrokerResponseError:
        failure = "the login was refused; check kafka.sasl.username and kafka.sasl.password"
    except login_errors.KafkaError as error:
        failure = network_cause(error.__cause__ or error, "kafka")
    except (OSError, ValueError, OverflowError) as error:
        failure = network_cause(error, "kafka")
    return _ProbeResult(address, [], failure)
