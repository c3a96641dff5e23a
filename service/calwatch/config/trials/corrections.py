"""A correction of a model's risks, as `calwatch recalibrate` fits it."""

from datetime import date

from pydantic import Field

from calwatch.config.code_lists import Code
from calwatch.config.values import Name, Section


class Correction(Section):
    """The corrected risk is expit(intercept + slope * logit(risk))."""

    intercept: float
    """What is added to the log odds."""
    slope: float = Field(1, gt=0)
    """What multiplies the log odds."""
    subgroup: Name | None = None
    """The subgroup whose risks are corrected. Left out, it is everybody's."""
    fitted_through: date | None = None
    """The last day of the episodes that it was fitted to. It is judged on later ones alone."""
    fitted_to: tuple[Code | None, ...] = ()
    """The values of `model_version` that it was fitted to, with `null` for scores that name none. It corrects
    no others, so a version that already includes it is not corrected twice. Left out, it corrects any."""
