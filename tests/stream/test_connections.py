"""Mistakes that show before any server is asked. tests/security has those that need one."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from calwatch.config.service import KafkaSettings, RedisSettings
from calwatch.errors import InputError, ServiceError
from calwatch.stream.connections import connect_redis, kafka_options
from tests.servers import eventually
from tests.servers.secured import Certificates


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("certificates"))


def test_an_unreachable_redis_is_one_line_without_its_password(closed_address):
    with pytest.raises(ServiceError) as refusal:
        connect_redis(RedisSettings(url=f"redis://user:hunter2@{closed_address}/0"))
    assert str(refusal.value) == f"cannot use Redis at {closed_address}: connection refused; is it running?"


@pytest.mark.parametrize(
    "url",
    [
        "redis://:hunter2/x@{address}/0",
        "redis://user:hunter2?x@{address}/0",
        "redis://user:hunter2#x@{address}/0",
        "redis://user:hunter2[x@{address}/0",
        "redis://:hunter2@{address}/zero",
        "redis://{address}/0?passwd=hunter2",
        "redis://{address}/0?db=hunter2",
    ],
)
def test_a_malformed_redis_url_is_refused_without_being_repeated(url, closed_address):
    with pytest.raises(InputError, match=r"^redis\.url: ") as refusal:
        connect_redis(RedisSettings(url=url.format(address=closed_address)))
    assert "hunter2" not in str(refusal.value)


def test_tls_settings_never_fall_back_to_a_connection_in_the_clear(closed_address):
    with pytest.raises(InputError, match="must start with rediss://"):
        connect_redis(RedisSettings(url=f"redis://{closed_address}", tls={}))


def test_redis_is_reached_over_a_unix_socket(make_redis, tmp_path_factory):
    path = tmp_path_factory.mktemp("unix") / "s"
    store = make_redis("--unixsocket", path)
    store.client().set("key", "value")
    assert connect_redis(RedisSettings(url=f"unix://{path}")).get("key") == b"value"


def test_arguments_reach_redis_as_redis_py_would_send_them(site):
    values = [b"\x00\xff\r\n", "two wörds", "", -(2**63), 2**64, 0.1, 1e300]
    connect_redis(site.config.redis).rpush(f"{site.group}:ours", *values)
    site.redis.rpush(f"{site.group}:theirs", *values)
    assert site.redis.lrange(f"{site.group}:ours", 0, -1) == site.redis.lrange(f"{site.group}:theirs", 0, -1)


def test_a_command_whose_reply_was_lost_is_not_sent_again(make_redis):
    store = make_redis()
    client = connect_redis(RedisSettings(url=store.url))
    with ThreadPoolExecutor(1) as thread, store.client() as operator:
        waiting = thread.submit(client.blpop, "empty", 20)
        eventually(lambda: operator.info("clients")["blocked_clients"])
        operator.client_kill_filter(_type="normal", skipme=True)
        with pytest.raises(redis.ConnectionError):
            waiting.result()
        assert operator.info("commandstats")["cmdstat_blpop"]["calls"] == 1


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"ca_file": "absent.pem"}, r"kafka\.tls\.ca_file: cannot read absent\.pem: No such file"),
        ({"ca_file": __file__}, r"kafka\.tls\.ca_file: .* holds no PEM certificate"),
        ({"cert_file": None}, r"kafka\.tls\.key_file: a key needs its cert_file"),
        ({"key_password": "hunter2"}, r"kafka\.tls\.cert_file: .*the right key_password$"),
        ({"key_password": None}, r"kafka\.tls\.cert_file: .*the right key_password$"),
    ],
)
def test_a_bad_certificate_file_is_named(certificates, change, expected):
    with pytest.raises(InputError, match=expected):
        kafka_options(KafkaSettings(tls=certificates.mutual | change))
