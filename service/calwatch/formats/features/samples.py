"""What the values of a whole column show about it, where one value cannot."""

from collections import Counter
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import pairwise

from calwatch.events.covariates import Value
from calwatch.events.features.screening import LONG_NUMBER, Unfit, is_no_category
from calwatch.events.features.values import feature_value

_PATIENTS = 300
# Among fewer patients, ages or diagnoses may well all differ.
_FEWEST_PATIENTS = 30
_NEARLY_ALL = 0.9
_FIVE_DIGITS = 10_000
# Whole numbers count if they fill at least a third of their range and hardly ever repeat.
_WIDEST_COUNTING = 3


class ColumnSample:
    """The first value that each of the first patients has in a column."""

    def __init__(self) -> None:
        self.values: dict[Hashable, Value] = {}
        """By patient, in the order of the file."""

    @property
    def is_full(self) -> bool:
        return len(self.values) >= _PATIENTS

    def add(self, patients: Sequence[Hashable], cells: Sequence[object]) -> None:
        """Take the next rows of the column, each with its patient."""
        for patient, cell in zip(patients, cells, strict=True):
            if self.is_full:
                return
            if patient not in self.values and (value := feature_value(cell)) is not None:
                self.values[patient] = value

    @cached_property
    def unfit(self) -> Unfit | None:
        """Why the column is no feature, or None if it may be one. Ask only once the sample is complete."""
        values = list(self.values.values())
        if 2 * sum(map(_may_identify, values)) > len(values):
            return Unfit.VALUES
        own = [value for value, patients in Counter(values).items() if patients == 1]
        if len(values) < _FEWEST_PATIENTS or len(own) < _NEARLY_ALL * len(values):
            return None
        numbers = [value for value in own if isinstance(value, float)]
        is_text = 2 * len(numbers) < len(own)
        return Unfit.OWN_VALUES if is_text or _are_like_ids(numbers) else None


Judged = dict[str, ColumnSample]
"""The complete sample of each further column of a feed's files, by its `match_key`."""


def _may_identify(value: Value) -> bool:
    return is_no_category(value) if isinstance(value, str) else abs(value) >= LONG_NUMBER


def _are_like_ids(numbers: list[float]) -> bool:
    """Tell whether distinct numbers are all whole, and are either long or a count."""
    if not all(number.is_integer() for number in numbers):
        return False
    # A measurement of this size, such as a platelet count, is rounded.
    long = sum(number >= _FIVE_DIGITS and number % 10 != 0 for number in numbers)
    rising = sum(earlier < later for earlier, later in pairwise(numbers))
    is_dense = max(numbers) - min(numbers) < _WIDEST_COUNTING * len(numbers)
    return 2 * long > len(numbers) or rising >= _NEARLY_ALL * len(numbers) or is_dense
