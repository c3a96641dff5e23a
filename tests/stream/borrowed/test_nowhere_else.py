"""Private parts of the streaming libraries are used only in `stream/borrowed/`, and only in tested releases.

ruff's rule SLF001 finds an attribute that starts with an underscore. These tests find the other ways in.
"""

import ast
import tomllib
from importlib import import_module
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import calwatch

ROOT = Path(__file__).parents[3]
SOURCE = Path(calwatch.__file__).parent

DISTRIBUTIONS = {
    "aiokafka": "aiokafka",
    "faust": "faust-streaming",
    "kafka": "kafka-python",
    "mode": "mode-streaming",
    "redis": "redis",
}
DOCUMENTED_MODULES = {
    "aiokafka",
    "aiokafka.errors",
    "faust",
    "kafka",
    "kafka.admin",
    "kafka.errors",
    "redis",
    "redis.backoff",
    "redis.client",
    "redis.exceptions",
    "redis.retry",
    "redis.sentinel",
}
UNDOCUMENTED_NAMES = {
    "command_packer",
    "command_stack",
    "crash_reason",
    "explicit_transaction",
    "flow_active",
    "noack_take",
    "rebalancing",
    "rebalancing_count",
    "watching",
}
"""Attributes and keywords that no underscore gives away. Add any other that `borrowed/` comes to use."""


def trespasses(text):
    """The ways in which a module's source reaches past the documented interface of one of the libraries."""
    nodes = list(ast.walk(ast.parse(text)))
    imported = dict(library_imports(nodes))
    if not imported:
        return
    for name in imported.values():
        if name not in DOCUMENTED_MODULES and not is_documented_member(name):
            yield f"imports {name}"
    for node in nodes:
        match node:
            case ast.Attribute(attr=name) | ast.keyword(arg=name) | ast.Constant(value=name) if (
                name in UNDOCUMENTED_NAMES
            ):
                yield f"uses {name}"
            case ast.Call(func=ast.Name("getattr" | "setattr"), args=[_, ast.Constant(name), *_]) if (
                name.startswith("_")
            ):
                yield f"uses {name}"
            case ast.ClassDef(bases=bases):
                # A subclass can override private methods, and reach the rest through `self`.
                for base in map(ast.unparse, bases):
                    if base.partition(".")[0] in imported and not base.endswith("Error"):
                        yield f"extends {base}"


def library_imports(nodes):
    """The local name and the full name of everything that is imported from one of the libraries."""
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                if (prefix + alias.name).partition(".")[0] in DISTRIBUTIONS:
                    yield alias.asname or alias.name.partition(".")[0], prefix + alias.name


def is_documented_member(name):
    module, _, member = name.rpartition(".")
    if module not in DOCUMENTED_MODULES or member.startswith("_"):
        return False
    return not isinstance(getattr(import_module(module), member), type(ast))


def files_outside_borrowed():
    paths = (path.relative_to(SOURCE) for path in SOURCE.rglob("*.py"))
    return [path for path in paths if path.parent != Path("stream/borrowed")]


def test_no_other_module_reaches_past_a_documented_interface():
    found = {str(path): list(trespasses((SOURCE / path).read_text())) for path in files_outside_borrowed()}
    assert "stream/worker.py" in found
    assert {path: ways for path, ways in found.items() if ways} == {}


def test_the_libraries_are_imported_only_where_ruff_looks_for_underscores():
    importers = {
        path.parts[0]
        for path in files_outside_borrowed()
        if any(library_imports(ast.walk(ast.parse((SOURCE / path).read_text()))))
    }
    assert importers <= {"cli", "stream"}


@pytest.mark.parametrize(
    "text",
    [
        "from aiokafka.conn import create_conn",
        "from aiokafka import conn",
        "import kafka.protocol.consumer",
        "import mode",
        "import redis\npipeline.command_stack = []",
        "import redis\noptions = {'command_packer': packer}",
        "import aiokafka\ngetattr(consumer, '_fetcher', None)",
        "import faust\nclass App(faust.App): ...",
        "from kafka import KafkaAdminClient as Base\nclass Admin(Base): ...",
    ],
)
def test_each_way_in_is_noticed(text):
    assert len(list(trespasses(text))) == 1


@pytest.mark.parametrize("distribution", DISTRIBUTIONS.values())
def test_no_release_later_than_the_tested_one_is_allowed(distribution):
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (allowed,) = [
        needed.specifier for needed in map(Requirement, dependencies) if needed.name == distribution
    ]
    pins = dict(line.split("==") for line in (ROOT / "constraints.txt").read_text().split())
    assert pins[distribution] in allowed
    assert f"<={pins[distribution]}" in map(str, allowed)
