"""`features-needless`, on calendars that the warning was never tried on while it was made.

Each hospital has 50 features and 100 patients a day, and the usual weekends, holidays and seasons besides
what its name says. Its runs take turns between scoring once and rescoring. An epidemic wave really changes
the inputs, so a reader may not think its warnings needless. They are counted all the same.
"""

from calwatch.simulation.features.hospital import LoggingHospital
from calwatch.studies.features import quiet
from calwatch.studies.features.untuned import UNTUNED_DAYS
from calwatch.studies.study import Study

_RUNS = [
    run
    for is_rescored in (False, True)
    for run in quiet.watches_of(
        {name: LoggingHospital(100, is_rescored, days=days) for name, days in UNTUNED_DAYS.items()}
    )
]
STUDY = Study(
    "How often is that warning needless, on calendars not tuned on?", 100, _RUNS, quiet.table, quiet.draw
)
