"""The commands that take or close an alarm: `ack`, `dismiss` and `restart`."""
