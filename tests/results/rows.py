"""Tables of results for tests, and a way to compare two."""

from dataclasses import fields

import numpy as np

from calwatch.events.coded import Coded
from calwatch.results import Results

_TABLES = ("version", "covariates", "features", "challengers")
NUMBERS = [field.name for field in fields(Results) if field.name not in _TABLES]


def random_rows(count: int, seed: int = 0, start: int = 1_700_000_000) -> Results:
    """Draw rows in which every column varies. They open about ten minutes apart, from the second `start`."""
    random = np.random.default_rng(seed)

    def sometimes(values, otherwise):
        return np.where(random.random(np.shape(values)) < 0.4, values, otherwise)

    def times():
        return sometimes(random.integers(0, 10**6, count), np.nan)

    def categories(*values):
        return Coded.listed(values, random.integers(0, len(values), count))

    first_risk = random.random(count)
    flags = ("is_first", "is_label", "had_onset", "window_counts", "window_onset", "window_cut_short")
    return Results.of(
        (start + random.integers(0, 1200, count).cumsum()) * 10**6,
        random.integers(0, 8, count),
        first_risk,
        version=categories("1.0", None, "2.0", "1.0"),
        covariates={"unit": categories("ICU", 'a "b"\n\ud800é', None), "age": categories(70.0, 0.1, "70")},
        highest_risk=sometimes(random.random(count), sometimes(first_risk, np.nan)),
        threshold=sometimes(np.full(count, 0.2), np.nan),
        alerts=random.integers(0, 300, count),
        to_alert=times(),
        to_treatment=times(),
        to_late_treatment=times(),
        to_onset=times(),
        to_end=times(),
        predicted=sometimes(30 * random.random(count), first_risk),
        window_followed=sometimes(random.random(count), 1),
        window_last_risk=sometimes(random.random(count), first_risk),
        exposure=sometimes(10**5 * random.random((count, 6)), 0),
        last_band=random.integers(0, 6, count),
        **{name: random.random(count) < 0.5 for name in flags},
        arm=random.integers(0, 3, count),
        switched_arm=random.random(count) < 0.1,
        challengers={2**64 - 1: sometimes(random.random(count), np.nan), 7: random.random(count)},
    )


def as_lists(rows: Results) -> dict[str, list]:
    """Return every column as plain values, with None for NaN. A value that no row has is left out."""
    columns = {name: getattr(rows, name) for name in NUMBERS}
    scored = {code: column for code, column in rows.challengers.items() if not np.isnan(column).all()}
    columns |= {f"challengers.{code}": scored[code] for code in sorted(scored)}
    lists = {name: np.where(column != column, None, column).tolist() for name, column in columns.items()}
    covariates = {key: column for key, column in rows.covariates.items() if column.distinct() - {None}}
    lists |= {f"covariates.{key}": covariates[key].tolist() for key in sorted(covariates)}
    features = {key: rows.features.values(key) for key in rows.features.keys}
    lists |= {f"features.{key}": values for key, values in features.items() if set(values) - {None}}
    return lists | {"version": rows.version.tolist()}


def in_any_order(rows: Results) -> list[dict]:
    """Return the rows as plain values, in an order that depends only on what they hold."""
    columns = as_lists(rows)
    records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return sorted(records, key=repr)
