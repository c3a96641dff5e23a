"""What people and Prometheus see: metrics, the status page and the report."""

from calwatch.web.source import StatusSource

__all__ = ["StatusSource"]
