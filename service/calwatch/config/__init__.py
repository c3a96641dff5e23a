"""What is configured: one YAML file, overridden by the environment."""

from calwatch.config.chart import ChartSettings
from calwatch.config.load import load_config
from calwatch.config.monitor import MonitorConfig
from calwatch.config.root import Config

__all__ = ["ChartSettings", "Config", "MonitorConfig", "load_config"]
