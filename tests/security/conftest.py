import pytest

from tests.servers.secured import Certificates, SecuredRedis, secured_kafka


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    return Certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="session")
def strangers(tmp_path_factory):
    """Certificates of an authority that no server knows."""
    return Certificates(tmp_path_factory.mktemp("strangers"))


@pytest.fixture(scope="package")
def secure_kafka(local_kafka, certificates, closed_address, tmp_path_factory):
    with secured_kafka(tmp_path_factory.mktemp("secure-kafka"), certificates, closed_address) as broker:
        yield broker


@pytest.fixture(scope="package")
def secure_redis(local_redis, certificates, tmp_path_factory):
    with SecuredRedis(tmp_path_factory.mktemp("secure-redis"), certificates) as store:
        yield store
