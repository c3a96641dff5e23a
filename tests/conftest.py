"""Fixtures that every test may use. CONTRIBUTING.md describes them."""

import gc
import secrets
import socket
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest

from calwatch.monitoring.verdicts import containment

pytest.register_assert_rewrite("tests.servers")

from tests.servers import ApacheKafka, LocalRedis, Site, any_broker, any_store  # noqa: E402
from tests.servers.choice import broker_kind, in_ci, store_kind  # noqa: E402

_SITES = pytest.StashKey[list[Site]]()
_SERVERS = "servers"


@pytest.fixture(scope="session")
def shared_data():
    """Reference data that is kept beside the checkout, since it is not ours to distribute."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data, ../shared/data, is not here")
    return folder


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    with any_broker(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


@pytest.fixture(scope="session")
def redis_server(tmp_path_factory):
    with any_store(tmp_path_factory.mktemp("redis")) as store:
        yield store


@pytest.fixture(scope="session")
def apache_kafka(kafka):
    """The shared broker, for tests of what only Apache Kafka does."""
    if not kafka.apache:
        pytest.skip(f"needs Apache Kafka, and this run has {kafka.name}")
    return kafka


@pytest.fixture(scope="session")
def local_kafka():
    """For tests that run a broker of their own, or Kafka's Java tools."""
    if broker_kind() != "local":
        pytest.skip("needs Apache Kafka on this machine: install Java 17 and Maven")


@pytest.fixture(scope="session")
def local_redis():
    """For tests that run a Redis of their own."""
    if store_kind() != "local":
        pytest.skip("needs redis-server on this machine")


@pytest.fixture(scope="session")
def closed_address():
    """A host:port that refuses connections, and that nothing else can take meanwhile."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{holder.getsockname()[1]}"


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def store(redis_server):
    """The shared Redis, with a group name whose keys are removed afterwards."""
    client, group = redis_server.client(), f"test-{secrets.token_hex(4)}"
    yield SimpleNamespace(redis=client, group=group)
    if keys := list(client.scan_iter(f"{group}*", count=1000)):
        client.unlink(*keys)
    client.close()


@pytest.fixture
def own_kafka(local_kafka, cleanup, tmp_path):
    """A started broker that the test may stop, kill and start."""
    return cleanup.enter_context(ApacheKafka(tmp_path / "kafka"))


@pytest.fixture
def make_redis(local_redis, cleanup, tmp_path):
    """Starts a Redis, with further arguments, that the test may stop, kill and start."""
    numbers = count(1)
    return lambda *args: cleanup.enter_context(LocalRedis(tmp_path / f"redis-{next(numbers)}", *args))


@pytest.fixture
def make_site(request, cleanup, tmp_path):
    """Makes a `Site`, on the shared servers unless it is given others."""
    sites = request.node.stash.setdefault(_SITES, [])

    def make(*, kafka=None, store=None, forks=True, **options):
        kafka = kafka or request.getfixturevalue("kafka")
        store = store or request.getfixturevalue("redis_server")
        folder = tmp_path / f"site-{len(sites) + 1}"
        sites.append(cleanup.enter_context(Site(folder, kafka, store, forks=forks, **options)))
        return sites[-1]

    return make


@pytest.fixture
def site(kafka, redis_server, make_site):
    return make_site()


@pytest.fixture
def stall(request):
    """`kafka.max_stall`, and the seconds of an outage that outlasts it."""
    return ("5m", 330) if request.config.getoption("real_length") else ("4s", 8)


@pytest.fixture(autouse=True)
def no_contained_errors(request, monkeypatch):
    """calwatch turns an error into a failed monitor, which a test may not look at. So it is raised here."""

    def raise_it(stage, error):
        raise error

    if not request.node.get_closest_marker("fails_a_monitor"):
        monkeypatch.setattr(containment, "cause_of_failure", raise_it)


def pytest_addoption(parser):
    parser.addoption(
        "--real-length", action="store_true", help="wait out stalls at the default kafka.max_stall"
    )


def pytest_configure(config):
    # The tests make millions of records and few cycles. At the default pace, collection takes much of a run.
    gc.set_threshold(100_000, 20, 100)
    config.addinivalue_line("markers", "fails_a_monitor: an error in one monitor is contained, as in use")
    try:
        if in_ci():
            broker_kind(), store_kind()
    except RuntimeError as error:
        raise pytest.UsageError(str(error)) from None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Note the servers that a test used, and show its workers' logs if it failed."""
    report = yield
    sites = item.stash.get(_SITES, [])
    fixtures = getattr(item, "funcargs", None) or {}
    shared = [fixtures.get("kafka"), fixtures.get("redis_server")]
    servers = [*shared, *(server for site in sites for server in (site.kafka, site.store))]
    report.user_properties.append((_SERVERS, sorted({server.name for server in servers if server})))
    if report.failed:
        report.sections += [(f"workers of {site.group}", site.logs()[-20_000:]) for site in sites]
    return report


def pytest_terminal_summary(terminalreporter):
    reports = (report for outcome in terminalreporter.stats.values() for report in outcome)
    used = {
        name for report in reports for name in dict(getattr(report, "user_properties", ())).get(_SERVERS, ())
    }
    if used:
        terminalreporter.write_line(f"servers used: {', '.join(sorted(used))}")
