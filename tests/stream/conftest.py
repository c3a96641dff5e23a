import secrets
from types import SimpleNamespace

import pytest


@pytest.fixture
def store(redis_server):
    """The shared Redis, with a group name whose keys are removed afterwards."""
    client, group = redis_server.client(), f"test-{secrets.token_hex(4)}"
    yield SimpleNamespace(redis=client, group=group)
    if keys := list(client.scan_iter(f"{group}*", count=1000)):
        client.unlink(*keys)
    client.close()
