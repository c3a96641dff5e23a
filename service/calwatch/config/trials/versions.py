"""Which of a model's scores are meant, by their `model_version`."""

from typing import Annotated

from pydantic import BeforeValidator

from calwatch.config.code_lists import Code


def _as_a_list(value: object) -> object:
    """Take one pattern for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


VersionPatterns = Annotated[
    tuple[Code, ...], BeforeValidator(_as_a_list, json_schema_input_type=Code | tuple[Code, ...])
]
