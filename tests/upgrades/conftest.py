import pytest

from tests.servers.choice import in_ci
from tests.upgrades.releases import RELEASES, Release, in_history


@pytest.fixture(scope="session", params=RELEASES)
def release(request, tmp_path_factory):
    if not in_history(request.param):
        (pytest.fail if in_ci() else pytest.skip)(f"needs commit {request.param}: use a full git clone")
    return Release.install(request.param, tmp_path_factory.mktemp("release"))
