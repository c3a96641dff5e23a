"""The reference for the metrics, from their declarations."""

from collections.abc import Iterator
from inspect import getdoc

from calwatch.cli.reference.markdown import code, table
from calwatch.web import metric_names


def blocks() -> Iterator[str]:
    """Yield the page's heading, its introduction and the table of metrics."""
    yield "# Metrics"
    yield getdoc(metric_names) or ""
    rows = (
        (f"`{name}`", code(metric.labels), metric.meaning) for name, metric in metric_names.METRICS.items()
    )
    yield table(("Metric", "Labels", "Meaning"), rows)
