"""The join rules: pure functions of events and time.

Events become facts (`selection.py`), of which one version each is in force (`versions.py`). A monitor's
`Rules` then join them into episodes, by one of two kinds of follow-up (`follow_up.py`). Start with
`fixed/join.py`, and go on to `continuous/following.py`.
"""

from calwatch.episodes.pseudonyms import in_hold_out, in_training_share

__all__ = ["in_hold_out", "in_training_share"]
