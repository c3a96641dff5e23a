"""`calwatch mend`. Start with `command.py`."""
