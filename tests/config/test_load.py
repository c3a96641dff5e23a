from datetime import timedelta

import pytest

from calwatch.config import load_config
from calwatch.errors import InputError

VALID = """\
monitors:
  - name: sepsis
    model: sepsis
    treatment: {codes: [0017, 250], window: 90m}
    outcome: {codes: [sepsis], window: 2d}
    grace: 1h
"""


@pytest.fixture
def load(tmp_path):
    def load(text=VALID, **environ):
        (tmp_path / "c.yaml").write_text(text)
        return load_config(tmp_path / "c.yaml", environ)

    return load


def test_codes_stay_text_and_durations_have_units(load):
    treatment = load().monitors[0].treatment
    assert (treatment.codes, treatment.window) == (("0017", "250"), timedelta(minutes=90))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            VALID + "    chart: {basline: 5}",
            r"c.yaml:7: monitors\[0\].chart.basline: unknown key; did you mean baseline",
        ),
        (VALID.replace("2d", "2"), r"c.yaml:5: monitors\[0\].outcome.window: write a duration"),
        (VALID.replace("    grace: 1h\n", ""), r"c.yaml:2: monitors\[0\].grace: this key is required"),
        (VALID.replace("250", "250.10"), r"c.yaml:4: monitors\[0\].treatment.codes\[1\]: put .* in quotes"),
        (VALID + "    grace: 2h", "c.yaml:7: not valid YAML: grace is set twice"),
        (VALID + "timezone: Mars", "c.yaml:7: timezone: not an IANA time zone"),
        (VALID + VALID.removeprefix("monitors:\n"), "two monitors are named 'sepsis'"),
        (VALID + "    assumption: constant_selection_bias\n    chart: {scale: logit}", "risk scale only"),
        ("", "c.yaml:1: expected keys and values"),
    ],
)
def test_a_mistake_is_named_with_its_line_and_key(load, text, message):
    with pytest.raises(InputError, match=message) as caught:
        load(text)
    assert len(str(caught.value).splitlines()) == 1


def test_constant_selection_bias_is_watched_on_the_risk_scale(load):
    assert load(VALID + "    assumption: constant_selection_bias").monitors[0].chart.scale == "risk"


def test_the_environment_overrides_the_file(load):
    config = load(
        VALID + "http: {port: 1}",
        CALWATCH_HTTP__PORT="2",
        CALWATCH_KAFKA__BROKERS='["a:1", "b:2"]',
        CALWATCH_PSEUDONYM_KEY="[123",
        CALWATCH_PORT="set by Kubernetes",
    )
    assert (config.http.port, config.kafka.brokers, config.key) == (2, ("a:1", "b:2"), "[123")


def test_a_mistake_in_the_environment_names_the_variable(load):
    with pytest.raises(InputError, match=r"^CALWATCH_REDIS__URI: redis\.uri: unknown key"):
        load(CALWATCH_REDIS__URI="redis://")


def test_secrets_come_from_files_and_never_print(load, tmp_path):
    (tmp_path / "key").write_text("hush\n")
    config = load(VALID + "pseudonym_key_file: key", CALWATCH_HTTP__TOKEN_FILE=str(tmp_path / "key"))
    assert config.key == config.http.token.get_secret_value() == "hush"
    assert "hush" not in repr(config) + config.model_dump_json()
    with pytest.raises(InputError) as caught:
        load(VALID + "pseudonym_key: 'hush")
    assert "hush" not in str(caught.value)
