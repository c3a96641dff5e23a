"""The keys of `chart`."""

from calwatch.config.values import Section


class ChartSettings(Section):
    """How one monitor's chart is computed."""

    scale: str = "logit"
