"""A monitor's `hold_out`."""

from pydantic import Field

from calwatch.config.values import Section


class HoldOut(Section):
    """The hospital hides a random share of patients' scores, which come with `hidden: true`."""

    share: float = Field(gt=0, lt=1)
    """The share of patients whose scores are hidden."""
