"""Where a configuration's values come from: its YAML file, and environment variables."""
