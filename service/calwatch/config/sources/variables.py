"""`CALWATCH_` variables that name no setting. A slip must never leave a secret or a safeguard unset.

A variable overrides any key outside `monitors`. Its name is `CALWATCH_`, then the key in capitals with `__`
between levels, as in `CALWATCH_HTTP__PORT`. Write a list or a block as JSON. `CALWATCH_CONFIG` stands in for
`--config`.

A variable that names no setting gets a warning, except those that Kubernetes adds for a service. A near miss
of a secret or a security setting stops the command, unless the right variable is set too.

To read a secret from a file, add `_file` to its key or `_FILE` to its variable. In YAML, a relative path
starts from the configuration's folder. No secret is ever printed.
"""

import re
from collections.abc import Iterator, Mapping
from difflib import SequenceMatcher
from typing import get_args

from pydantic import BaseModel

from calwatch.config.root import Config
from calwatch.errors import InputError

PREFIX = "CALWATCH_"
# The keys whose values may be read from a file.
SECRETS = (
    ("pseudonym_key",),
    ("kafka", "sasl", "password"),
    ("kafka", "tls", "key_password"),
    ("kafka", "schema_registry", "password"),
    ("kafka", "schema_registry", "tls", "key_password"),
    ("redis", "url"),
    ("redis", "password"),
    ("redis", "tls", "key_password"),
    ("redis", "sentinel", "password"),
    ("http", "token"),
)
# A setting with one of these among its keys is a security setting.
_SAFEGUARDS = {"tls", "sasl", "username", "host", "dead_letter_payload"}

# Variables that calwatch and its tests read, but that set no key.
_OURS = re.compile(r"CALWATCH_(CONFIG|TEST_BROKER|TEST_SERVERS)")
# Kubernetes gives each pod these for every service, be it called calwatch or calwatch-redis.
_OF_A_SERVICE = re.compile(
    r"CALWATCH_PORT|\w+_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT_\d+_(TCP|UDP|SCTP)(_(PROTO|PORT|ADDR))?)"
)
_SERVICE_ADDRESS = re.compile(r"(tcp|udp|sctp)://")
# Words that people add to a name, as in CALWATCH_API_TOKEN.
_FILLERS = {"api", "auth", "bearer"}
# CALWATCH_URL and CALWATCH_HOST are likelier to tell a client where calwatch is than to be slips.
_TOO_COMMON = {"url", "host"}
# The `_nearness` from which a name counts as a near miss, and from which a setting is suggested for it.
_NEAR = 0.8
_SIMILAR = 0.6

Keys = tuple[str, ...]
"""The keys that lead to one setting, such as ("http", "port")."""


def keys_of(name: str) -> Keys | None:
    """Return the keys that a variable sets, or None if it is in no block of the configuration."""
    keys = tuple(name.removeprefix(PREFIX).lower().split("__"))
    return keys if name.startswith(PREFIX) and keys[0].removesuffix("_file") in Config.model_fields else None


def unknown_variables(environ: Mapping[str, str]) -> list[str]:
    """Return a warning for each `CALWATCH_` variable that names no setting.

    Raises `InputError` if one is a near miss of a secret or a security setting.
    """
    warnings = []
    errors = []
    are_set = {without_file(keys) for keys in map(keys_of, environ) if keys}
    for name, value in sorted(environ.items()):
        if not name.upper().startswith(PREFIX) or keys_of(name) or _is_harmless(name, value):
            continue
        nearness, keys = _nearest_setting(name)
        setting = without_file(keys)
        advice = f"did you mean {PREFIX}{'__'.join(keys).upper()}?"
        is_sensitive = setting in SECRETS or not _SAFEGUARDS.isdisjoint(setting)
        # With the right name set as well, nothing is left unset.
        if nearness >= _NEAR and is_sensitive and setting not in are_set:
            errors.append(f"{name}: this is no setting, and ignoring it could be unsafe; {advice}")
        elif nearness >= _SIMILAR:
            warnings.append(f"{name} is no setting, and is ignored; {advice}")
        else:
            warnings.append(f"{name} is no setting, and is ignored")
    if errors:
        raise InputError("\n".join(errors))
    return warnings


def _nearest_setting(name: str) -> tuple[float, Keys]:
    """Find the setting that a variable is most like, with its nearness. A tie goes to the shortest."""
    nearness, _, keys = max((_nearness(name, keys), -len("".join(keys)), keys) for keys in _settings())
    return nearness, keys


def _is_harmless(name: str, value: str) -> bool:
    """Tell whether a variable is one of calwatch's that sets no key, or one that Kubernetes added."""
    is_address = name.endswith("_PORT") and _SERVICE_ADDRESS.match(value)
    return bool(is_address or _OURS.fullmatch(name) or _OF_A_SERVICE.fullmatch(name))


def without_file(keys: Keys) -> Keys:
    """Return the keys of the secret that a `_file` key stands for. Any other keys stay as they are."""
    secret = (*keys[:-1], keys[-1].removesuffix("_file"))
    return secret if secret in SECRETS else keys


def _settings() -> list[Keys]:
    """List the keys of everything that a variable can set."""
    return [("config",), *_keys_in(Config), *((*keys[:-1], f"{keys[-1]}_file") for keys in SECRETS)]


def _keys_in(model: type[BaseModel]) -> Iterator[Keys]:
    """Yield the keys of a block and of the blocks within it, apart from `monitors`."""
    for key, field in model.model_fields.items():
        if key == "monitors":
            continue
        yield (key,)
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from ((key, *inner) for inner in _keys_in(kind))


def _nearness(name: str, keys: Keys) -> float:
    """Rate from 0 to 1 how like a setting a variable's name is, whatever its underscores.

    A name that only leaves out blocks is near, as CALWATCH_TOKEN is to `http.token`.
    """
    letters = "".join(word for word in name[len(PREFIX) :].lower().split("_") if word not in _FILLERS)
    shortened = {"".join(part) for part in (keys[1:], keys[2:], keys[:1] + keys[2:]) if part} - _TOO_COMMON
    if len(keys) > 1 and letters in {part.replace("_", "") for part in shortened - {keys[0]}}:
        return 0.95
    return SequenceMatcher(None, letters, "".join(keys).replace("_", "")).ratio()
