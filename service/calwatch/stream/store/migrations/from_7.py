"""From format 7 to format 8, in which a monitor may have a calendar chart.

A stored definition has every key of its period chart, so it goes on meaning that chart.
"""

from calwatch.stream.store.migrations.migration import Migration

MIGRATION = Migration(
    "each monitor keeps its chart, and one that is restarted may get a calendar chart",
    lambda state: state,
    lambda definition: definition,
    (),
)
