"""What people and Prometheus see: metrics, the status page and the report."""

from calwatch.web.source import Source

__all__ = ["Source"]
