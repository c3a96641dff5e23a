"""The experiments behind `calwatch study`."""
