"""From format 8 to format 9, which keeps an account of each feed's records, and the holes that it shows.

Earlier records were not counted, so the account begins empty.
"""

from calwatch.stream.store.migrations.migration import Migration

MIGRATION = Migration(
    "calwatch begins to count each feed's records by the hour, and to look for holes in them",
    lambda state: state,
    lambda definition: definition,
    (),
)
