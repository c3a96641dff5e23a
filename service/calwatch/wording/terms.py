"""The glossary of the measures: what each is called, how its figures are written, and what it means."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class MeasureTerm:
    """One measure, as every page and the terminal put it."""

    heading: str
    form: str
    """The format of its figures."""
    gloss: str
    """What it means, as a sentence for a reader who is not a statistician."""
    reading: Callable[[float], str]
    """Says what one value of it means, as a clause."""

    def figure(self, value: float) -> str:
        """Write a value of this measure.

        >>> MEASURES["ppv"].figure(0.321), MEASURES["ppv"].reading(0.321)
        ('32%', 'of 100 flagged patients, 32 would have the outcome')
        """
        return self.form.format(value)


MEASURES = {
    "level": MeasureTerm(
        "Ratio",
        "{:.2f}",
        "Observed cases over predicted ones. At 1 the model is right on average, and above 1 it predicts "
        "too few.",
        lambda ratio: f"there were {100 * ratio:.0f} cases for each 100 that were predicted",
    ),
    "slope": MeasureTerm(
        "Slope",
        "{:z.2f}",
        "How closely real risks follow the first score. At 1 they do, and below 1 its high risks are too "
        "high and its low ones too low.",
        lambda slope: f"its risks are too {'extreme' if slope < 1 else 'alike'}",
    ),
    "auc": MeasureTerm(
        "AUC",
        "{:.2f}",
        "The area under the ROC curve: the chance that a patient with the outcome scored higher than one "
        "without, each by their highest score. A coin gets 0.5, and a perfect model 1.",
        lambda auc: f"in {100 * auc:.0f} of 100 pairs, the patient with the outcome scored higher",
    ),
    "flag_rate": MeasureTerm(
        "Flag rate",
        "{:.0%}",
        "The share of patients whose score would ever reach the threshold.",
        lambda share: f"of 100 patients, {100 * share:.0f} would be flagged",
    ),
    "sensitivity": MeasureTerm(
        "Sensitivity",
        "{:.0%}",
        "The share of patients with the outcome who would be flagged before it.",
        lambda share: f"of 100 patients with the outcome, {100 * share:.0f} would be flagged",
    ),
    "specificity": MeasureTerm(
        "Specificity",
        "{:.0%}",
        "The share of patients without the outcome who would never be flagged.",
        lambda share: f"of 100 patients without the outcome, {100 * share:.0f} would never be flagged",
    ),
    "ppv": MeasureTerm(
        "PPV",
        "{:.0%}",
        "The positive predictive value: the share of flagged patients who would have the outcome.",
        lambda share: f"of 100 flagged patients, {100 * share:.0f} would have the outcome",
    ),
    "net_benefit": MeasureTerm(
        "Net benefit",
        "{:z.3f}",
        "Cases found for each patient, less false flags at the price that the threshold implies. "
        "Above 0, alerting does more good than flagging nobody.",
        lambda benefit: f"alerting is worth {1000 * benefit:z.0f} cases found in 1,000 patients",
    ),
}
"""Each measure, by its name in the JSON."""
