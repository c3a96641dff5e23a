"""The inputs that the simulated hospital logs with each score."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

Values = NDArray[np.float32]
"""One input, with a row for each patient and a column for each of their scores. A blank is NaN."""

PANELS = {"vitals": 0.005, "body": 0.15, "chemistry": 0.06, "count": 0.08, "lactate": 0.2}
PANELS |= {"liver": 0.4, "clotting": 0.5, "gas": 0.75, "crp": 0.45, "troponin": 0.85, "form": 0.03}
"""Inputs that are measured together are blank together. This is how often, for an average weekday patient."""
TRAITS = ("kidney", "liver", "infection", "lungs", "frailty", "blood", "size")
"""What patients differ in, besides how ill they are. Inputs that share a trait are correlated."""


@dataclass(frozen=True)
class Input:
    """One logged input. Its value is a function of a hidden standard normal."""

    name: str
    shape: Literal["normal", "skewed", "flag", "category"]
    centre: float = 0
    """The mean if it is normal, the median if it is skewed, and the share of ones for a flag."""
    spread: float = 1
    """The standard deviation, which for a skewed input is that of its logarithm."""
    digits: int = 0
    """How many decimals are logged."""
    illness: float = 0
    """The correlation of the hidden normal with how ill the patient is."""
    trait: tuple[str, float] = ("size", 0)
    """One of `TRAITS`, and the hidden normal's correlation with it."""
    panel: str | None = None
    """One of `PANELS`, or None if it is never blank."""
    winter: float = 0
    """How far the hidden normal rises in midwinter, and falls in midsummer."""
    day_off: float = 0
    """How far the hidden normal rises at a weekend or on a holiday."""
    top: float = np.inf
    """The highest value on its scale."""
    shares: tuple[tuple[str, float], ...] = ()
    """A category's values, with the share of each."""

    def values(self, hidden: Values) -> Values:
        """Turn hidden normals into values. A category's value is its place among `shares`."""
        if self.shape == "flag":
            return (hidden > -ndtri(self.centre)).astype(np.float32)
        if self.shape == "category":
            edges = ndtri(np.cumsum([share for _, share in self.shares[:-1]]))
            return edges.searchsorted(hidden).astype(np.float32)
        if self.shape == "skewed":
            numbers = self.centre * np.exp(self.spread * hidden)
        else:
            numbers = self.centre + self.spread * hidden
        rounded: Values = numbers.clip(0, self.top).round(self.digits)
        return rounded


_OXYGEN = (("room air", 0.6), ("cannula", 0.24), ("mask", 0.11), ("high flow", 0.05))
_ALERTNESS = (("alert", 0.7), ("confused", 0.17), ("voice", 0.08), ("pain", 0.05))
_SOURCES = (("elective", 0.25), ("clinic", 0.1), ("emergency", 0.55), ("transfer", 0.07), ("care home", 0.03))
_PAYERS = (("private", 0.35), ("self", 0.04), ("state", 0.2), ("other", 0.01), ("federal", 0.4))
_SERVICES = tuple((f"service {place + 1}", 0.2 * 0.8**place / (1 - 0.8**15)) for place in range(15))

INPUTS = (
    Input("lactate", "skewed", 1.9, 0.5, 1, 0.5, ("infection", 0.2), "lactate"),
    Input("heart_rate", "normal", 86, 16, 0, 0.45, ("infection", 0.3), "vitals"),
    Input("creatinine", "skewed", 1, 0.45, 2, 0.3, ("kidney", 0.8), "chemistry", winter=-0.05),
    Input("oxygen", "category", illness=0.4, trait=("lungs", 0.6), winter=0.15, shares=_OXYGEN),
    Input("age", "normal", 65, 16, 0, 0.15, ("frailty", 0.7), winter=0.08, top=90),
    Input("respiratory_rate", "skewed", 18, 0.2, 0, 0.45, ("lungs", 0.5), "vitals", winter=0.12),
    Input("systolic", "normal", 124, 21, 0, -0.35, ("size", 0.4), "vitals", winter=0.1),
    Input("temperature", "normal", 37.1, 0.7, 1, 0.3, ("infection", 0.6), "vitals", winter=0.05),
    Input("white_cells", "skewed", 9, 0.42, 1, 0.3, ("infection", 0.65), "count"),
    Input("bilirubin", "skewed", 0.7, 0.65, 1, 0.25, ("liver", 0.75), "liver"),
    Input("platelets", "skewed", 225, 0.38, 0, -0.2, ("liver", -0.4), "count"),
    Input("alertness", "category", illness=0.4, trait=("frailty", 0.4), shares=_ALERTNESS),
    Input("glucose", "skewed", 125, 0.33, 0, 0.2, ("size", 0.3), "chemistry"),
    Input("diastolic", "normal", 70, 13, 0, -0.35, ("size", 0.5), "vitals", winter=0.08),
    Input("saturation", "normal", 97, 3, 0, -0.35, ("lungs", -0.6), "vitals", winter=-0.12, top=100),
    Input("coma_scale", "normal", 17, 2.5, 0, -0.45, ("frailty", -0.4), "form", top=15),
    Input("pain", "skewed", 1.2, 1.1, 0, 0.1, panel="form", top=10),
    Input("weight", "skewed", 78, 0.24, 1, 0, ("size", 0.85), "body"),
    Input("height", "normal", 169, 10, 0, 0, ("size", 0.5), "body"),
    Input("urea", "skewed", 19, 0.55, 0, 0.35, ("kidney", 0.85), "chemistry", winter=-0.05),
    Input("sodium", "normal", 138, 4, 0, -0.1, ("frailty", -0.2), "chemistry", winter=0.08),
    Input("potassium", "normal", 4.1, 0.5, 1, 0.1, ("kidney", 0.45), "chemistry", winter=0.15),
    Input("chloride", "normal", 103, 5, 0, 0, ("kidney", 0.2), "chemistry"),
    Input("bicarbonate", "normal", 24, 3.6, 0, -0.35, ("kidney", -0.4), "chemistry"),
    Input("calcium", "normal", 8.9, 0.6, 1, -0.2, ("liver", -0.3), "chemistry"),
    Input("hemoglobin", "normal", 11.9, 2.1, 1, -0.15, ("blood", 0.95), "count"),
    Input("hematocrit", "normal", 36, 6, 1, -0.15, ("blood", 0.95), "count"),
    Input("neutrophils", "skewed", 6.3, 0.55, 1, 0.35, ("infection", 0.8), "count"),
    Input("lymphocytes", "skewed", 1.3, 0.55, 1, -0.25, ("infection", -0.3), "count", winter=-0.08),
    Input("albumin", "normal", 3.5, 0.6, 1, -0.35, ("liver", -0.4), "liver"),
    Input("alt", "skewed", 26, 0.85, 0, 0.15, ("liver", 0.85), "liver"),
    Input("ast", "skewed", 30, 0.8, 0, 0.2, ("liver", 0.85), "liver"),
    Input("inr", "skewed", 1.15, 0.18, 1, 0.2, ("liver", 0.5), "clotting"),
    Input("ph", "normal", 7.39, 0.07, 2, -0.4, ("lungs", -0.3), "gas"),
    Input("pco2", "skewed", 41, 0.22, 0, 0.1, ("lungs", 0.6), "gas", winter=0.1),
    Input("crp", "skewed", 30, 1.2, 0, 0.35, ("infection", 0.7), "crp", winter=0.1, top=500),
    Input("troponin", "skewed", 0.02, 1.4, 2, 0.3, ("kidney", 0.3), "troponin"),
    Input("admissions_last_year", "skewed", 0.5, 1.1, 0, 0.1, ("frailty", 0.5)),
    Input("comorbidities", "skewed", 2, 0.7, 0, 0.15, ("frailty", 0.75), day_off=0.1),
    Input("hours_in_emergency", "skewed", 4, 0.6, 1, 0, panel="form", winter=0.3, day_off=-0.25),
    Input("diabetes", "flag", 0.27, trait=("size", 0.4)),
    Input("lung_disease", "flag", 0.16, trait=("lungs", 0.6), winter=0.15),
    Input("dialysis", "flag", 0.025, trait=("kidney", 0.8)),
    Input("immunosuppressed", "flag", 0.03, illness=0.1, trait=("blood", -0.3)),
    Input("influenza", "flag", 0.012, trait=("lungs", 0.4), winter=0.6),
    Input("pregnant", "flag", 0.004, trait=("frailty", -0.6)),
    Input("sex", "category", trait=("size", 0.4), shares=(("F", 0.51), ("M", 0.49))),
    Input("source", "category", illness=0.25, day_off=0.7, winter=0.08, shares=_SOURCES),
    Input("payer", "category", trait=("frailty", 0.6), panel="form", shares=_PAYERS),
    Input("service", "category", trait=("blood", 0.2), day_off=-0.3, shares=_SERVICES),
)
"""Fifty inputs. The model reads only the first thirteen."""
BY_NAME = {logged.name: logged for logged in INPUTS}


def first_inputs(count: int) -> tuple[Input, ...]:
    """Return so many inputs. Beyond the fifty, they are made-up assays, in each panel and trait in turn."""
    panels = list(PANELS)
    assays = [
        Input(
            f"assay_{number}",
            "skewed",
            centre=10,
            spread=0.2 + 0.1 * (number % 9),
            digits=number % 2,
            illness=0.1 * (number % 5),
            trait=(TRAITS[number % len(TRAITS)], 0.5),
            panel=panels[number % len(panels)],
            winter=0.05 * (number % 4),
        )
        for number in range(len(INPUTS), count)
    ]
    return (*INPUTS, *assays)[:count]
