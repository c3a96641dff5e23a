"""`calwatch`, as a release that has changed a default at each depth of a monitor's settings."""

from calwatch.config import ChartSettings, Config, MonitorConfig
from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.config.monitor import OutcomeRule
from calwatch.config.subgroups import Covariate

CHANGES = [
    (ChartSettings, "curve", "spline"),
    (ChartSettings, "alpha", 0.05),
    (CalendarChartSettings, "curve", "spline"),
    (OutcomeRule, "if_missing", "exclude"),
    (Covariate, "type", "categorical"),
    (MonitorConfig, "training_share", 0.25),
]


def change_defaults(changes=CHANGES):
    """Returns the changes that undo it."""
    undo = [(model, key, model.model_fields[key].default) for model, key, _ in changes]
    for model, key, value in changes:
        model.model_fields[key].default = value
    for model in (ChartSettings, CalendarChartSettings, OutcomeRule, Covariate, MonitorConfig, Config):
        model.model_rebuild(force=True)
    return undo


if __name__ == "__main__":
    from calwatch.cli import main

    change_defaults()
    main()
