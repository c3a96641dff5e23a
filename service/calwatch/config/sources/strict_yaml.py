"""YAML without its surprises: no repeated keys, and no code turned into another number."""

import re
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import yaml

from calwatch.errors import InputError


class _Loader(yaml.SafeLoader):
    """Refuses a key that is set twice, and leaves dates and oddly written numbers as text."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"{key.value} is set twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_plain_int(self, node: yaml.ScalarNode) -> int | str:
        # YAML 1.1 reads the code 0017 as octal 15, and 12:30 as 750.
        return int(node.value) if re.fullmatch(r"0|-?[1-9]\d{0,99}", node.value) else str(node.value)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_plain_int)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: str(node.value))


def read_yaml(path: Path) -> tuple[dict[str, Any], yaml.Node]:
    """Return the file's keys and values, and its syntax tree for `line_of`."""
    try:
        loader = _Loader(path.read_bytes())
        tree = loader.get_single_node()
        data = loader.construct_document(tree) if tree else None
    except OSError as error:
        raise InputError(f"{path}: cannot read the configuration: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        # The parser's own message quotes the line, which may hold a secret.
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}:{line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path}: not a YAML text file; save it as UTF-8") from None
    if tree is None or not isinstance(data, dict):
        raise InputError(f"{path}:1: expected keys and values, with a list of monitors among them")
    return data, tree


def line_of(tree: yaml.Node, keys: Sequence[str | int]) -> int:
    """Find the line of a key, or else of the nearest block around it that the file has."""
    node = tree
    mark = tree.start_mark
    for key in keys:
        if isinstance(node, yaml.SequenceNode) and isinstance(key, int) and key < len(node.value):
            node = node.value[key]
            mark = node.start_mark
        elif isinstance(node, yaml.MappingNode):
            for name, value in node.value:
                if name.value == key:
                    node = value
                    mark = name.start_mark
                    break
    return int(mark.line) + 1
