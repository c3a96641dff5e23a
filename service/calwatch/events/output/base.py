"""The base class of every record that calwatch publishes."""

from pydantic import BaseModel, ConfigDict


class Output(BaseModel):
    """Something that calwatch publishes. Readers should ignore fields that they do not know."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)
