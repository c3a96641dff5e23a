"""The files that a hospital deploys, and the programs that check them."""

import shutil
from pathlib import Path

import pytest
import yaml

from tests.servers.choice import in_ci

ROOT = Path(__file__).resolve().parents[2]
DEPLOY = ROOT / "deploy"


def read(path):
    return yaml.safe_load((DEPLOY / path).read_text())


def rules(kind="alert"):
    """The alerting rules or, with "record", the recording rules."""
    groups = read("prometheus/rules.yml")["groups"]
    return [rule for group in groups for rule in group["rules"] if kind in rule]


def dashboards():
    return [read(path) for path in sorted((DEPLOY / "grafana/dashboards").glob("*.json"))]


def program(*names):
    """The first of these that is installed. Without one, CI fails and other runs skip."""
    found = next(filter(None, map(shutil.which, names)), None)
    if found is None:
        (pytest.fail if in_ci() else pytest.skip)(f"needs {names[0]} on PATH")
    return found
