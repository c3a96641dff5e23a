"""A correction of a model's risks, as `calwatch recalibrate` fits it: written out, or kept in its file."""

import json
from datetime import date
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationError, ValidationInfo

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


class CorrectionFile(Section):
    """Stands for the correction that a file holds when the configuration is read."""

    file: Path
    """The JSON that `calwatch recalibrate` wrote. A relative path starts beside the configuration."""


def _with_file_read(entry: object, info: ValidationInfo) -> object:
    """Replace `{file: NAME}` by the correction in that file."""
    if isinstance(entry, str):
        raise ValueError(f"to name a file, write {{file: {entry}}}")
    if not (isinstance(entry, dict) and "file" in entry):
        return entry
    if len(entry) > 1:
        raise ValueError("give either file, or the correction's own keys, and not both")
    folder = (info.context or {}).get("folder", Path())
    return _read(CorrectionFile.model_validate(entry).file, folder)


GivenCorrection = Annotated[
    Correction | None,
    BeforeValidator(_with_file_read, json_schema_input_type=Correction | CorrectionFile | None),
]


def _read(file: Path, folder: Path) -> Correction:
    """Read what `recalibrate` wrote. Raises a `ValueError` that names the file."""
    try:
        # Given bytes, `json` also reads the UTF-16 in which PowerShell saves a command's output.
        return Correction.model_validate(_keys_in(json.loads((folder / file).read_bytes())))
    except OSError as error:
        raise ValueError(f"{file}: cannot read the file: {error.strerror}") from None
    except ValidationError as error:
        problem = error.errors()[0]
        raise ValueError(f"{file}: {problem['loc'][0]}: {problem['msg']}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise ValueError(
            f"{file}: not a correction in JSON: write one with `calwatch recalibrate --output NAME.json`"
        ) from None


def _keys_in(document: dict[str, Any]) -> dict[str, Any]:
    """Pick a correction's keys out of a `Recalibration`, of which release 0.2.0's lacks the last two."""
    return {
        "intercept": document["intercept"]["value"],
        "slope": document["slope"]["value"],
        "subgroup": document["subgroup"],
        "fitted_through": document.get("fitted_through") or document["fitted_on"]["end"][:10],
        "fitted_to": document.get("fitted_to", ()),
    }
