import pytest
import yaml

from calwatch.config.sources.variables import unknown_variables
from calwatch.errors import InputError
from tests.command import run
from tests.ward import monitor


@pytest.mark.parametrize(
    ("slip", "meant"),
    [
        ("CALWATCH_HTTP_TOKEN", "HTTP__TOKEN"),
        ("CALWATCH_HTTP_TOKEN_FILE", "HTTP__TOKEN_FILE"),
        ("CALWATCH__HTTP__TOKEN", "HTTP__TOKEN"),
        ("calwatch_http__token", "HTTP__TOKEN"),
        ("CALWATCH_HTPP__TOKEN", "HTTP__TOKEN"),
        ("CALWATCH_TOKEN", "HTTP__TOKEN"),
        ("CALWATCH_API_TOKEN", "HTTP__TOKEN"),
        ("CALWATCH_HTTP_AUTH_TOKEN", "HTTP__TOKEN"),
        ("CALWATCH_HTTP_HOST", "HTTP__HOST"),
        ("CALWATCH_PSEUDONYM__KEY", "PSEUDONYM_KEY"),
        ("CALWATCH_PSUEDONYM_KEY", "PSEUDONYM_KEY"),
        ("CALWATCH_REDIS_URL", "REDIS__URL"),
        ("CALWATCH_REDIS_PASS", "REDIS__PASSWORD"),
        ("CALWATCH_REDIS_USERNAME", "REDIS__USERNAME"),
        ("CALWATCH_KAFKA_PASSWORD", "KAFKA__SASL__PASSWORD"),
        ("CALWATCH_KAFKA_SASL__PASSWORD", "KAFKA__SASL__PASSWORD"),
        ("CALWATCH_KAFKA_TLS_CA_FILE", "KAFKA__TLS__CA_FILE"),
        ("CALWATCH_KAFKA_SSL_CA_FILE", "KAFKA__TLS__CA_FILE"),
        ("CALWATCH_KAFKA_TLS", "KAFKA__TLS"),
    ],
)
def test_a_near_miss_of_a_secret_or_a_safeguard_is_an_error_that_repeats_no_value(slip, meant):
    with pytest.raises(InputError, match=rf"^{slip}: .*did you mean CALWATCH_{meant}\?$") as refusal:
        unknown_variables({slip: "hunter2"})
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("slip", "meant"),
    [
        ("CALWATCH_KAFKA_BROKERS", "KAFKA__BROKERS"),
        ("CALWATCH_HTTP_PORT", "HTTP__PORT"),
        ("CALWATCH_TIME_ZONE", "TIMEZONE"),
        ("CALWATCH_CONFIG_FILE", "CONFIG"),
        ("CALWATCH_IMAGE_TAG", None),
        ("CALWATCH_VERSION", None),
        ("CALWATCH_URL", None),
        ("CALWATCH_", None),
    ],
)
def test_another_unknown_variable_is_a_warning(slip, meant):
    advice = f"; did you mean CALWATCH_{meant}?" if meant else ""
    (warning,) = unknown_variables({slip: "6066"})
    assert warning.startswith(f"{slip} is no setting, and is ignored{advice}")


@pytest.mark.parametrize("right", ["CALWATCH_HTTP__TOKEN", "CALWATCH_HTTP__TOKEN_FILE"])
def test_a_near_miss_beside_the_right_name_is_only_a_warning(right):
    assert len(unknown_variables({"CALWATCH_HTTP_TOKEN": "a", right: "a"})) == 1


@pytest.mark.parametrize("service", ["CALWATCH", "CALWATCH_HTTP", "CALWATCH_REDIS", "CALWATCH_KAFKA_TLS"])
def test_what_kubernetes_adds_for_a_service_passes_in_silence(service):
    added = {
        "SERVICE_HOST": "192.0.2.1",
        "SERVICE_PORT": "6066",
        "SERVICE_PORT_HTTP_METRICS": "6066",
        "PORT": "tcp://192.0.2.1:6066",
        "PORT_6066_TCP": "tcp://192.0.2.1:6066",
        "PORT_6066_TCP_PROTO": "tcp",
        "PORT_6066_TCP_PORT": "6066",
        "PORT_6066_TCP_ADDR": "192.0.2.1",
    }
    assert unknown_variables({f"{service}_{name}": value for name, value in added.items()}) == []


def test_the_service_does_not_start_without_the_token_that_was_meant(tmp_path, monkeypatch, closed_address):
    servers = {"kafka": {"brokers": [closed_address]}, "redis": {"url": f"redis://{closed_address}"}}
    (config := tmp_path / "c.yaml").write_text(
        yaml.safe_dump({"pseudonym_key": "k", "monitors": [monitor()], **servers})
    )
    monkeypatch.setenv("CALWATCH_CONFIG", str(config))
    monkeypatch.setenv("CALWATCH_MIN_CELLS", "5")
    assert (
        run("check").stderr
        == "warning: CALWATCH_MIN_CELLS is no setting, and is ignored; did you mean CALWATCH_MIN_CELL?\n"
    )
    monkeypatch.setenv("CALWATCH_HTTP_TOKEN", "hunter2")
    assert "did you mean CALWATCH_HTTP__TOKEN?" in run("serve", status=2).stderr
