"""TLS, logins and access rules, on one broker with a listener of each kind."""

import json
import re

import pytest

from calwatch.config.service import KafkaSettings, RedisSettings
from calwatch.errors import ServiceError
from calwatch.events.inputs import FEEDS
from calwatch.stream.connections import connect_redis
from calwatch.stream.kafka.topics import connect_admin
from tests.security import ward
from tests.security.documented import (
    REDIS_PASSWORD,
    REDIS_RULE,
    allow,
    allow_in_kafka,
    allow_in_redis,
    revoke,
)
from tests.servers.secured import KEY_PASSWORD, PASSWORD, USER, Certificates, SecuredRedis, secured_kafka


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("ours"))


@pytest.fixture(scope="module")
def tls(ours, tmp_path_factory):
    """`tls` blocks by name. The strangers' authority is known to no server."""
    strangers = Certificates(tmp_path_factory.mktemp("strangers"))
    return {
        None: None,
        "system": {},
        "trust": ours.trust,
        "mutual": ours.mutual,
        "trusts strangers": strangers.mutual,
        "is a stranger": strangers.mutual | ours.trust,
    }


@pytest.fixture(scope="module")
def broker(local_kafka, ours, closed_address, tmp_path_factory):
    with secured_kafka(tmp_path_factory.mktemp("kafka"), ours, closed_address) as broker:
        yield broker


@pytest.fixture(scope="module")
def store(local_redis, ours, tmp_path_factory):
    with SecuredRedis(tmp_path_factory.mktemp("redis"), ours) as store:
        yield store


@pytest.fixture
def secure_site(make_site, broker, store, tls):
    def make(listener="LOGIN", trust="trust", mechanism="SCRAM-SHA-512", **options):
        site = make_site(kafka=broker, store=store, **options)
        allow_in_redis(site)
        return site.configure(
            ward.MONITORS,
            kafka={"brokers": [broker.addresses[listener]], "tls": tls[trust], "sasl": sasl(mechanism)},
            redis={"url": store.tls_url, "username": USER, "password": REDIS_PASSWORD, "tls": tls["mutual"]},
        )

    return make


def sasl(mechanism, password=PASSWORD):
    return mechanism and {"mechanism": mechanism, "username": USER, "password": password}


def publish(site):
    return site.run("publish", *ward.file_options(site.folder), "--as-of", ward.END)


@pytest.mark.parametrize(
    ("listener", "trust", "mechanism"),
    [
        ("TLS", "trust", None),
        ("MUTUAL", "mutual", None),
        ("LOGIN", "trust", "PLAIN"),
        ("LOGIN", "trust", "SCRAM-SHA-256"),
        ("CLEAR", None, "SCRAM-SHA-512"),
    ],
)
def test_events_become_an_alarm_over_every_kind_of_listener(secure_site, listener, trust, mechanism):
    site = secure_site(listener, trust, mechanism)
    allow_in_kafka(site, "serve")
    allow_in_kafka(site, "publish")
    worker = site.serve(wait=False)
    checked, published = site.run("check", "--connect"), publish(site)
    site.eventually(worker.ready)
    alarm = ward.await_alarm(site, site.status)
    status = site.run("status", "--json")

    assert "Kafka answers, with every topic" in checked.stdout
    assert json.loads(status.stdout)["monitors"][0]["alarms"] == [alarm]
    assert worker.stop() == 0
    printed = worker.log + "".join(done.stdout + done.stderr for done in (checked, published, status))
    assert not [secret for secret in (PASSWORD, KEY_PASSWORD, REDIS_PASSWORD) if secret in printed]


def test_the_documented_permissions_are_enough_for_each_command_and_none_in_redis_is_idle(secure_site):
    site = secure_site()
    site.redis.config_resetstat()
    publisher = allow_in_kafka(site, "publish")
    publish(site)
    revoke(site, publisher)
    allow_in_kafka(site, "serve")
    worker = site.serve(env={"CALWATCH_KAFKA__DEAD_LETTER_PAYLOAD": "true"})
    site.send("outcomes", b"not JSON")

    ward.await_alarm(site, site.status)
    assert site.read("dead_letters", at_least=1)[0]["payload_base64"]
    site.eventually(lambda: any(site.admin.list_group_offsets(site.group)[site.group]), "a commit")
    site.run("explain", "--patient", ward.patient_id(1))
    site.run("ack", "sepsis", "--by", "A. Nurse")
    site.run("dismiss", "sepsis", "--note", "A drill")
    site.run("restart", "sepsis")
    site.eventually(lambda: site.status()["monitors"][0]["period"] == 3)
    assert worker.get("/metrics").status == 200
    assert worker.stop() == 0

    assert site.redis.execute_command("ACL", "LOG") == []
    used = {name.removeprefix("cmdstat_") for name in site.redis.info("commandstats")}
    assert set(re.findall(r"\+(\S+)", REDIS_RULE)) - used == set()


def test_with_the_rights_of_an_earlier_release_alarms_page_and_their_steps_wait(secure_site):
    site = secure_site()
    allow_in_kafka(site, "publish")
    allow(site, "Read", [*FEEDS, "group"])
    allow(site, "Write", ["alarms", "dead_letters"])
    steps_topic = site.config.kafka.topics.steps
    assert f"Kafka denies Write on {steps_topic}" in site.run("check", "--connect").stdout
    worker = site.serve()
    publish(site)
    alarm = ward.await_alarm(site, site.status)
    site.run("ack", alarm["alarm_id"], "--by", "A. Nurse")
    site.eventually(lambda: "steps wait for their topic" in worker.log, "the log to say so")
    assert (worker.ready(), worker.health()["unsent"]) == (True, 0)

    site.create_topics({steps_topic: 1})
    allow(site, "Write", ["alarm_steps"])
    expected = [("raised", "calwatch"), ("acknowledged", "A. Nurse")]
    site.eventually(lambda: site.steps(alarm["alarm_id"]) == expected, "the steps that waited")
    assert worker.log.count("steps wait for their topic") == 1


def test_topics_are_created_only_by_a_user_who_may(secure_site):
    site = secure_site(partitions=None)
    denied = site.run("serve", check=False)
    assert denied.returncode == 1
    assert re.fullmatch(r"error: Kafka denies access to the topics .*ACLs.*\n", denied.stderr)

    allow_in_kafka(site, "serve")
    refused = site.run("serve", check=False)
    assert refused.returncode == 1
    assert refused.stderr == (
        f"error: Kafka lacks the topics {', '.join(sorted(site.topics.values()))}, "
        "and refused to create them: this user may not create topics. "
        "Have them created, or name others in kafka.topics\n"
    )

    allow(site, "Create", site.topics)
    site.serve()
    assert set(site.topics.values()) <= set(site.admin.list_topics())


@pytest.mark.parametrize(
    ("command", "variable", "server"),
    [
        (["serve"], "CALWATCH_KAFKA__SASL__PASSWORD", "Kafka"),
        (["check", "--connect"], "CALWATCH_KAFKA__SASL__PASSWORD", "Kafka"),
        (["serve"], "CALWATCH_REDIS__PASSWORD", "Redis"),
        (["status"], "CALWATCH_REDIS__PASSWORD", "Redis"),
    ],
)
def test_a_wrong_password_is_one_line_that_does_not_repeat_it(secure_site, command, variable, server):
    done = secure_site().run(*command, env={variable: "hunter2"}, check=False)
    assert done.returncode == 1
    assert re.fullmatch(rf"error: cannot use {server} at \S+: the login was refused; check .*\n", done.stderr)
    assert "hunter2" not in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("listener", "trust", "login", "cause"),
    [
        ("LOGIN", "trust", sasl("PLAIN", "hunter2"), "the login was refused"),
        ("LOGIN", "trust", None, "it closed the connection"),
        ("CLEAR", None, sasl("PLAIN"), "it does not offer PLAIN"),
        ("PLAINTEXT", None, sasl("PLAIN"), "this port takes no login"),
        ("TLS", None, None, "it closed the connection"),
        ("TLS", "system", None, "its certificate was refused"),
        ("TLS", "trusts strangers", None, "its certificate was refused"),
        # Whether the broker's alert arrives before it hangs up is a race.
        ("MUTUAL", "trust", None, "TLS failed|it closed the connection"),
        ("MUTUAL", "is a stranger", None, "TLS failed|it closed the connection"),
        ("ASTRAY", None, None, r"gives in advertised\.listeners: connection refused"),
    ],
)
def test_a_failed_connection_to_kafka_names_its_cause(broker, tls, listener, trust, login, cause):
    with pytest.raises(ServiceError, match=cause):
        connect_admin(KafkaSettings(brokers=[broker.addresses[listener]], tls=tls[trust], sasl=login))


@pytest.mark.parametrize(
    ("trust", "cause"),
    [
        ("mutual", "the login was refused"),
        ("system", "its certificate was refused"),
        ("trusts strangers", "its certificate was refused"),
        ("trust", "TLS failed|it closed the connection"),
        ("is a stranger", "TLS failed|it closed the connection"),
    ],
)
def test_a_failed_connection_to_redis_names_its_cause(store, tls, trust, cause):
    with pytest.raises(ServiceError, match=cause):
        connect_redis(RedisSettings(url=store.tls_url, tls=tls[trust]))


def test_a_trusted_certificate_for_another_name_is_refused(broker, store, tls):
    kafka, redis = (
        text.replace("127.0.0.1", "localhost") for text in (broker.addresses["TLS"], store.tls_url)
    )
    with pytest.raises(ServiceError, match="Hostname mismatch"):
        connect_admin(KafkaSettings(brokers=[kafka], tls=tls["trust"]))
    with pytest.raises(ServiceError, match="Hostname mismatch"):
        connect_redis(RedisSettings(url=redis, tls=tls["mutual"]))
