import pytest
from pydantic import ValidationError

from calwatch import ChartSettings


@pytest.mark.parametrize(
    ("keys", "batch", "sequences"),
    [
        ({}, 45, 10_000),
        ({"horizon": 300}, 10, 2_000),
        ({"horizon": 4}, 4, 2_000),
        ({"batch": 1}, 1, 50_000),
        ({"alpha": 0.05, "batch": 90}, 90, 10_000),
        ({"sequences": 700}, 45, 700),
    ],
)
def test_batch_and_sequences_follow_the_horizon_unless_given(keys, batch, sequences):
    settings = ChartSettings(**keys)
    assert (settings.batch, settings.sequences) == (batch, sequences)


def test_the_default_is_the_combined_chart_with_firths_estimator():
    settings = ChartSettings()
    assert (settings.method, settings.estimator, settings.scale) == ("combined", "firth", "logit")


def test_settings_survive_json():
    settings = ChartSettings(known={"slope": 0.9, "covariates": [1]}, spending={"power": 2}, tolerance=1.3)
    assert ChartSettings.model_validate_json(settings.model_dump_json()).model_dump() == settings.model_dump()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"horizen": 10}, "Extra inputs"),
        ({"alpha": 10}, "less than 1"),
        ({"batch": 0}, "greater than or equal to 1"),
        ({"baseline": True}, "write a number"),
        ({"horizon": 50, "batch": 51}, "batch is larger than horizon"),
        ({"alpha": 0.001, "sequences": 1000}, "at least 5"),
        ({"spending": "quadratic"}, "write linear, or"),
        ({"known": {}, "curve": "spline"}, "a known calibration is a line"),
        ({"known": {"slope": float("nan")}}, "known.slope"),
        ({"tolerance": 0.8}, "greater than or equal to 1"),
        ({"method": "score", "tolerance": 1.5}, "need method: combined"),
        ({"method": "bayes", "direction": "under_prediction"}, "need method: combined"),
        ({"prior_shift": 0.5}, "needs method: bayes"),
    ],
)
def test_settings_that_cannot_work_are_refused_with_the_reason(keys, message):
    with pytest.raises(ValidationError, match=message):
        ChartSettings(**keys)
