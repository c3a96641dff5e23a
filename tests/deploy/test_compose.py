import json
import re
import subprocess
from importlib.resources import files
from urllib.parse import quote

import pytest
from redis import AuthenticationError

from calwatch.config import Config, load_config
from calwatch.simulation import story
from tests.deploy.shipped import DEPLOY, ROOT, read
from tests.servers.site import CALWATCH, clean_environment

SECRETS = {
    "CALWATCH_PSEUDONYM_KEY": "a key for tests, long enough for real use",
    "GRAFANA_PASSWORD": "test",
    "REDIS_PASSWORD": "for redis",
}


def compose_config(*options, environment=SECRETS):
    # The package's own wrapper exits 0 whatever the program says.
    command = [str(files("compose") / "docker-compose"), "--env-file", "/dev/null", *options]
    return subprocess.run(
        [*command, "config", "--format", "json"], cwd=ROOT, env=environment, capture_output=True, text=True
    )


@pytest.fixture(scope="module")
def services():
    done = compose_config("--profile", "demo")
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)["services"]


def mounted(service, path):
    """The file of the checkout that a container sees at `path`."""
    (mount,) = [m for m in service["volumes"] if m["type"] == "bind" and path.startswith(m["target"])]
    return ROOT / (mount["source"] + path.removeprefix(mount["target"]))


def test_simulated_patients_are_fed_only_under_the_demo_profile(services):
    assert set(services) - set(json.loads(compose_config().stdout)["services"]) == {"hospital"}


@pytest.mark.parametrize("secret", SECRETS)
def test_there_is_no_default_secret(secret):
    done = compose_config(environment={name: value for name, value in SECRETS.items() if name != secret})
    assert done.returncode != 0
    assert secret in done.stderr


def test_images_are_pinned_to_a_release(services):
    images = [service["image"] for service in services.values() if "build" not in service]
    images += re.findall(r"^FROM (\S+)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    assert len(images) == 7
    assert [image for image in images if not re.search(r":v?\d+\.\d+\.\d+", image)] == []


def test_ports_are_published_on_loopback_only(services):
    hosts = {port.get("host_ip") for service in services.values() for port in service.get("ports", ())}
    assert hosts == {"127.0.0.1"}
    assert "ports" not in services["redis"]


def test_every_mounted_file_exists_and_is_read_only(services):
    mounts = [m for service in services.values() for m in service["volumes"] if m["type"] == "bind"]
    assert mounts
    assert [m["source"] for m in mounts if not ((ROOT / m["source"]).exists() and m["read_only"])] == []


def test_calwatch_is_given_a_folder_so_that_an_edited_file_reaches_it(services):
    assert [(ROOT / mount["source"]).is_dir() for mount in services["calwatch"]["volumes"]] == [True]


def test_each_program_finds_the_file_that_it_is_pointed_to(services):
    for name in ("prometheus", "alertmanager"):
        flags = dict(flag.split("=") for flag in services[name]["command"])
        assert mounted(services[name], flags["--config.file"]).is_file()
    grafana = services["grafana"]
    (provider,) = read("grafana/provisioning/dashboards/calwatch.yml")["providers"]
    assert len(list(mounted(grafana, provider["options"]["path"]).glob("*.json"))) == 3
    assert mounted(grafana, grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]).is_file()
    assert mounted(services["hospital"], services["hospital"]["command"][-1]) == DEPLOY / "calwatch.yaml"


def test_alertmanager_remembers_a_page_for_as_long_as_its_route_asks(services):
    first_page = read("alertmanager/alertmanager.yml")["route"]["routes"][0]
    assert first_page["repeat_interval"] == "1y"
    assert f"--data.retention={365 * 24}h" in services["alertmanager"]["command"]


def test_the_services_name_each_other_by_addresses_that_exist(services):
    listening = {f"{name}:{port['target']}" for name in services for port in services[name].get("ports", ())}
    prometheus = read("prometheus/prometheus.yml")
    jobs = prometheus["scrape_configs"] + prometheus["alerting"]["alertmanagers"]
    (source,) = read("grafana/provisioning/datasources/prometheus.yml")["datasources"]
    named = {target for job in jobs for target in job["static_configs"][0]["targets"]}
    assert {*named, source["url"].removeprefix("http://")} <= listening
    (broker,) = read("calwatch.yaml")["kafka"]["brokers"]
    assert f"://{broker}," in services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]


def test_redis_as_shipped_wants_the_workers_password_and_keeps_a_write_through_a_crash(services, make_redis):
    store = make_redis(*services["redis"]["command"][1:])
    with store.client() as client, pytest.raises(AuthenticationError):
        client.get("state")
    password = services["calwatch"]["environment"]["CALWATCH_REDIS__PASSWORD"]
    store.url = f"redis://:{quote(password)}@{store.address}/0"
    with store.client() as client:
        client.set("state", "kept")
        client.ping()
    store.kill()
    with store.start().client() as client:
        assert client.get("state") == b"kept"


def test_check_accepts_the_shipped_configuration(services):
    done = subprocess.run(
        [*CALWATCH, "check", "--config", DEPLOY / "calwatch.yaml"],
        env=clean_environment(services["calwatch"]["environment"]),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_the_shipped_monitors_are_those_of_the_simulated_hospital():
    simulated = Config.model_validate({"monitors": story.monitors()})
    assert load_config(DEPLOY / "calwatch.yaml", {}).monitors == simulated.monitors
