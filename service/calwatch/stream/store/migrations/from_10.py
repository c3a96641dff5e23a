"""From format 10 to format 11, whose facts and results may have features.

Nothing that format 10 holds has to be rewritten.
"""

from calwatch.stream.store.migrations.migration import Migration

MIGRATION = Migration(
    "calwatch begins to keep the features that a monitor lists",
    lambda state: state,
    lambda definition: definition,
    (),
)
