"""Simulated hospitals, and the experiments behind `calwatch study`."""
