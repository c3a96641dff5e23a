"""The studies that `calwatch study` offers.

Each module here defines a `STUDY` and gives it its name: `false_alarms.py` is `false-alarms`, and
`ward/delays.py` is `ward-delays`. Its docstring is printed with the results, as their method. Its `run`,
`table` and `draw` do what `Study` in `studies/study.py` says of the fields of those names.
"""

import re
from importlib import import_module
from inspect import getdoc
from pkgutil import walk_packages
from typing import Any

from calwatch.errors import InputError
from calwatch.studies.study import Study


def _modules() -> dict[str, str]:
    """Return the module of each study, by the study's name. It imports none of the studies."""
    found = (module.name for module in walk_packages(__path__, f"{__name__}.") if not module.ispkg)
    return {re.sub("[._]", "-", module.removeprefix(f"{__name__}.")): module for module in found}


def study_names() -> list[str]:
    return sorted(_modules())


def find_study(name: str) -> Study[Any]:
    """Import the study of this name, or raise `InputError` with the names to choose from."""
    if name not in study_names():
        raise InputError(f"there is no study {name!r}: choose from {', '.join(study_names())}")
    study: Study[Any] = import_module(_modules()[name]).STUDY
    return study


def method_of(name: str) -> str:
    """Return the description of a study's method, which is its module's docstring."""
    return getdoc(import_module(_modules()[name])) or ""
