"""Reads the YAML file, lays the environment over it, and says where it is wrong."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from calwatch.config.root import Config
from calwatch.config.sources.strict_yaml import line_of, read_yaml
from calwatch.config.sources.variables import SECRETS, Keys, keys_of, unknown_variables, without_file
from calwatch.errors import InputError


def load_config(
    path: Path, environ: Mapping[str, str] = os.environ, warn: Callable[[str], None] = lambda message: None
) -> Config:
    """Load and validate a configuration, or raise `InputError` with the file, line and key at fault."""
    for warning in unknown_variables(environ):
        warn(warning)
    data, tree = read_yaml(path)
    for secret in SECRETS:
        _read_secret_file(data, secret, path.parent)
    variables = _overlay_environment(data, environ)
    try:
        return Config.model_validate(data, context={"folder": path.parent})
    except ValidationError as error:
        problems = [_describe(problem, path, tree, variables) for problem in _causes(error.errors())]
        raise InputError("\n".join(problems)) from None


def config_from(keys: Mapping[str, Any]) -> Config:
    """Validate a configuration given as Python values, or raise `InputError`. No variable is read."""
    try:
        return Config.model_validate(dict(keys))
    except ValidationError as error:
        raise InputError("\n".join(_cause(problem) for problem in _causes(error.errors()))) from None


def _overlay_environment(data: dict[str, Any], environ: Mapping[str, str]) -> dict[Keys, str]:
    """Set the keys that variables name, and return the variable behind each."""
    variables = {}
    for name, text in sorted(environ.items()):
        keys = keys_of(name)
        if keys is None:
            continue
        if keys[0] == "monitors":
            raise InputError(f"{name}: monitors can be set in the file only")
        block = data
        for key in keys[:-1]:
            if not isinstance(block.get(key), dict):
                block[key] = {}
            block = block[key]
        secret = without_file(keys)
        if secret in SECRETS:
            block[secret[-1]] = text if secret == keys else _read_secret(Path(text), name)
        else:
            block[keys[-1]] = _from_json(name, text) if text.startswith(("[", "{")) else text
        variables[keys] = name
    return variables


def _from_json(variable: str, text: str) -> object:
    try:
        return json.loads(text)
    except ValueError:
        raise InputError(f"{variable}: a list or a block must be written as JSON") from None


def _read_secret_file(data: dict[str, Any], secret: Keys, folder: Path) -> None:
    """Replace `<secret>_file` with the secret that the file holds."""
    block: Any = data
    for key in secret[:-1]:
        block = block.get(key) if isinstance(block, dict) else None
    if not isinstance(block, dict):
        return
    key = secret[-1]
    place = ".".join(secret)
    if f"{key}_file" in block:
        if key in block:
            raise InputError(f"{place}: set either {key} or {key}_file, not both")
        block[key] = _read_secret(folder / str(block.pop(f"{key}_file")), f"{place}_file")
    elif type(block.get(key)) is int:
        block[key] = str(block[key])  # YAML has read a secret of digits as a number.


def _read_secret(path: Path, place: str) -> str:
    """Read a secret without its final line break. `place` is the key or variable to name in an error."""
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"{place}: cannot read the file: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{place}: the file is not UTF-8 text") from None


def _causes(problems: Sequence[ErrorDetails]) -> list[ErrorDetails]:
    """Leave out "too short" where a list is short only because its entries were refused."""

    def has_refused_entries(problem: ErrorDetails) -> bool:
        keys = problem["loc"]
        return any(other["loc"] != keys and other["loc"][: len(keys)] == keys for other in problems)

    return [
        problem for problem in problems if problem["type"] != "too_short" or not has_refused_entries(problem)
    ]


def _describe(problem: ErrorDetails, path: Path, tree: yaml.Node, variables: dict[Keys, str]) -> str:
    """Word a problem, after the variable that set its key, or else the file and line."""
    keys = problem["loc"]
    variable = next((name for prefix, name in variables.items() if keys[: len(prefix)] == prefix), None)
    place = variable or f"{path}:{line_of(tree, keys)}"
    return f"{place}: {_cause(problem)}"


def _cause(problem: ErrorDetails) -> str:
    """Word one of pydantic's problems as "dotted.key: cause", in the terms of YAML."""
    keys = problem["loc"]
    dotted = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")
    if problem["type"] == "extra_forbidden":
        near = get_close_matches(str(keys[-1]), _every_key(), n=1)
        is_misspelt = near and near[0] != keys[-1]
        cause = f"unknown key; did you mean {near[0]}?" if is_misspelt else "unknown key here"
    elif problem["type"] == "missing":
        cause = "this key is required"
    elif problem["type"] == "model_type" and (block := _blocks().get(problem["ctx"]["class_name"])):
        example = next(iter(block.get("required") or block["properties"]))
        cause = f"this takes keys with their values, as in {{{example}: ...}}"
    else:
        cause = problem["msg"].removeprefix("Value error, ").replace("tuple", "list").replace("Tuple", "List")
    return ": ".join(part for part in (dotted, cause) if part)


def _blocks() -> dict[str, Any]:
    """Give the schema of each of the configuration's blocks, by the name of its class."""
    return dict(Config.model_json_schema()["$defs"])


def _every_key() -> list[str]:
    """List the keys of all the configuration's blocks, to suggest one for a misspelt key."""
    schema = Config.model_json_schema()
    return [key for block in (schema, *schema["$defs"].values()) for key in block.get("properties", ())]
