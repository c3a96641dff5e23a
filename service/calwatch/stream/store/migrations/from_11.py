"""From format 11 to format 12, whose facts and results may have challengers' scores and a hold-out's arms.

Nothing that format 11 holds has to be rewritten.
"""

from calwatch.stream.store.migrations.migration import Migration

MIGRATION = Migration(
    "calwatch begins to keep challengers' scores and the arms of a hold-out",
    lambda state: state,
    lambda definition: definition,
    (),
)
