"""Needless pages a year, in words."""

from collections.abc import Sequence

from calwatch.findings.budget import FleetBudget
from calwatch.wording.page import first_few
from calwatch.wording.phrases import sentences, two_digits


def pages_a_year(rate: float) -> str:
    """Write a rate of needless pages, and for a small one how long it is between two.

    >>> pages_a_year(0.03)
    '0.03 needless pages a year, or about one in 33 years'
    >>> pages_a_year(1.001), pages_a_year(12.34)
    ('1 needless page a year', '12 needless pages a year')
    """
    shown = two_digits(rate)
    words = f"{shown:,g} needless {'page' if shown == 1 else 'pages'} a year"
    if 0 < rate <= 0.5:
        return f"{words}, or about one in {round(two_digits(1 / rate)):,} years"
    return words


def budget_in_words(budget: FleetBudget) -> str:
    """Give the sum, say where it is too low, and name the monitors that it leaves out."""
    counted = len(budget.by_monitor)
    everyone = counted + len(budget.unknown_volume) + len(budget.not_guaranteed)
    if not counted:
        total = "The needless pages a year cannot be added up."
    elif counted < everyone:
        total = f"The budget for {counted} of the {everyone} monitors is {pages_a_year(budget.per_year)}."
    elif counted == 1:
        total = f"The budget is {pages_a_year(budget.per_year)}."
    else:
        total = f"The budget for the {counted} monitors together is {pages_a_year(budget.per_year)}."
    return sentences(
        total,
        _naming(
            "A period chart's rate holds only where nothing moves, so expect more from",
            budget.only_if_nothing_moves,
        ),
        _naming(
            "A period that counts episodes has no yearly rate until the volume is known, so this leaves out",
            budget.unknown_volume,
        ),
        _naming("The Bayesian chart promises no rate, so this leaves out", budget.not_guaranteed),
    )


def _naming(opening: str, names: Sequence[str]) -> str | None:
    """End a sentence with the names of some monitors, or return None if there are none."""
    return f"{opening} {first_few(names)}." if names else None
