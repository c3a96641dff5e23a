"""Reads the columns of a table that are features, and finds those that `features: all` takes."""
