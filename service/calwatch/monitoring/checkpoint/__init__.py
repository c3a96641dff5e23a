"""A monitor's state as bytes, in this format and in earlier ones."""
