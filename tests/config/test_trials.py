"""A monitor's `version` and `challengers`."""

import pytest

from calwatch.config import MonitorConfig
from calwatch.config.load import load_config
from calwatch.errors import InputError

MONITOR = """
monitors:
  - name: a
    model: sepsis
    outcome: {codes: [sepsis], window: 2d}
    grace: 1d
"""


@pytest.fixture
def load(tmp_path):
    def with_keys(*lines):
        path = tmp_path / "c.yaml"
        path.write_text(MONITOR + "".join(f"    {line}\n" for line in lines))
        return load_config(path).monitors[0]

    return with_keys


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["version: 2.10"], 'c.yaml:7: .*version.*in quotes, as in "2.10"'),
        (["version:"], "c.yaml:7: .*version.*is empty"),
        (["version: [1, null]"], '"" for the scores that name none'),
        (["challengers: [{name: n, version: 2.10}]"], "in quotes"),
        (["hold_out: 0.1"], "hold_out: this takes keys with their values, as in {share: "),
        (["challengers: [{name: n, correction: fix.json}]"], "to name a file, write {file: fix.json}"),
        (["challengers: [{name: n}]"], "'n' needs a model, a version or a correction"),
        (["challengers: [{name: n, model: Sepsis}]"], "'n' has the monitor's own model.*give it a version"),
        (["challengers: [{name: n, model: sepsis, correction: {intercept: 1}}]"], "remove its model"),
        (["challengers: [{name: n, version: 2}]"], "set the monitor's version"),
        (["version: '2.*'", "challengers: [{name: n, version: ['3', '2.1']}]"], "'2.1' and .* '2.\\*'"),
        (["version: '2.*'", "challengers: [{name: n, version: '*-rc'}]"], "one score could be of both"),
        (["version: '2.0'", "challengers: [{name: n, version: 2}]"], "one score could be of both"),
        (["challengers: [{name: n, model: x}, {name: N, model: y}]"], "two challengers are named 'N'"),
        (["challengers: [{name: n, model: x}, {name: m, model: X, within: 1h}]"], "give both one within"),
        (["challengers: [{name: n, model: x, within: 3d}]"], "beyond the outcome.window of 2d"),
        (
            ["subgroup_by: [unit]", "challengers: [{name: n, correction: {intercept: 1, subgroup: icu}}]"],
            "subgroup 'icu', which the monitor lacks: it has 'unit: VALUE'",
        ),
    ],
)
def test_a_mistake_is_refused_with_its_cause(load, lines, cause):
    with pytest.raises(InputError, match=cause):
        load(*lines)


@pytest.mark.parametrize(
    "lines",
    [
        ["version: ['', 1]", "challengers: [{name: n, version: '2.*'}]"],
        ["version: 1", "challengers: [{name: n, model: other, version: 1}]"],
        [
            "subgroup_by: [unit]",
            "challengers: [{name: n, correction: {intercept: 1, subgroup: 'Unit: icu'}}]",
        ],
        ["challengers: [{name: n, model: x}, {name: m, model: x, correction: {intercept: 1}}]"],
    ],
)
def test_a_sound_monitor_is_read_again_as_it_is_stored(load, lines):
    monitor = load(*lines)
    assert monitor.challengers
    assert MonitorConfig.model_validate_json(monitor.model_dump_json()) == monitor
