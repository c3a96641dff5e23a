"""Run NannyML over a ward's files, as its quickstart would, and print its alerts as JSON.

Its arguments are the folder, the last day of the reference period, the threshold, and the length of a chunk
(`M` or `W`). It runs in NannyML's own environment, and so imports nothing of calwatch.
"""

import json
import os
import sys
import warnings
from pathlib import Path

# NannyML otherwise reports each call to its makers.
os.environ["NML_DISABLE_USAGE_LOGGING"] = "1"

import nannyml
import pandas as pd

_NOT_FEATURES = {"patient_id", "time", "producer", "model", "model_version", "risk", "unit", "flag", "onset"}


def read_ward(folder, threshold):
    """Give each score its flag and its outcome. NannyML has no place for treatments."""
    scores = pd.read_csv(folder / "predictions.csv", parse_dates=["time"])
    outcomes = pd.read_csv(folder / "outcomes.csv")
    return scores.assign(
        time=scores.time.dt.tz_localize(None),
        flag=(scores.risk >= threshold).astype(int),
        onset=scores.patient_id.isin(set(outcomes.patient_id)).astype(int),
    )


def alerts_of(result, check):
    """List a result's alerts, each with its check, its feature or metric, and the end of its chunk."""
    table = result.filter(period="analysis").to_df()
    (ends,) = (table[column] for column in table.columns if column[-1] == "end_date")
    return [
        {"check": check, "about": column[0], "end": end.isoformat()}
        for column in table.columns
        if column[-1] == "alert"
        for end in ends[table[column].fillna(False).astype(bool)]
    ]


def main(folder, reference_end, threshold, chunk):
    ward = read_ward(Path(folder), float(threshold))
    is_reference = ward.time.dt.normalize() <= reference_end
    reference = ward[is_reference]
    analysis = ward[~is_reference]
    features = [column for column in ward.columns if column not in _NOT_FEATURES]
    chunks = {"timestamp_column_name": "time", "chunk_period": chunk}
    model = {
        "y_true": "onset",
        "y_pred": "flag",
        "y_pred_proba": "risk",
        "problem_type": "classification_binary",
    }
    calculators = {
        "drift": nannyml.UnivariateDriftCalculator(features, **chunks),
        "missing": nannyml.MissingValuesCalculator(features, **chunks),
        "realized": nannyml.PerformanceCalculator(["roc_auc", "precision", "recall"], **model, **chunks),
    }
    alerts = []
    for check, calculator in calculators.items():
        alerts += alerts_of(calculator.fit(reference).calculate(analysis), check)
    estimator = nannyml.CBPE(["roc_auc"], **model, **chunks)
    alerts += alerts_of(estimator.fit(reference).estimate(analysis), "estimated")
    print(json.dumps(alerts))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*sys.argv[1:])
