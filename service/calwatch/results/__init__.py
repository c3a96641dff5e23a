"""Results: one row for each episode, with no id or pseudonym. Every figure about patients comes from them.

The join makes the rows, `review` turns them into figures, and `blocks.py` packs them for storage.
"""

from calwatch.results.table import Interruption, KeptResults, Results

__all__ = ["Interruption", "KeptResults", "Results"]
