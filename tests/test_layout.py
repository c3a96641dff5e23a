"""What keeps the source easy to find one's way in. import-linter holds the layers."""

import ast
from collections import Counter
from pathlib import Path

import calwatch

FILES = [path for path in Path(calwatch.__file__).parent.rglob("*.py") if not path.name.startswith("__")]


def test_no_two_classes_share_a_name():
    nodes = (node for path in FILES for node in ast.walk(ast.parse(path.read_text())))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert "Monitor" in names
    assert [name for name, count in names.items() if count > 1] == []


def test_no_folder_is_a_pile():
    assert {folder.name: n for folder, n in Counter(path.parent for path in FILES).items() if n > 15} == {}
