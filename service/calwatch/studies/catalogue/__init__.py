"""The studies that `calwatch study` offers.

Each module here defines a `STUDY` and gives it its name: `false_alarms.py` is `false-alarms`.
"""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from calwatch.errors import InputError
from calwatch.studies.study import Study


def study_names() -> list[str]:
    return sorted(module.name.replace("_", "-") for module in iter_modules(__path__))


def find_study(name: str) -> Study[Any]:
    if name not in study_names():
        raise InputError(f"there is no study {name!r}: choose from {', '.join(study_names())}")
    study: Study[Any] = import_module(f"{__name__}.{name.replace('-', '_')}").STUDY
    return study
