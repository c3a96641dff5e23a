"""`features-no-cause`, on changes and calendars that the diagnosis was never tried on while it was made.

Each hospital has one of the calendars of `features-untuned-needless`, at random.
"""

from calwatch.studies.features.summing import draw_not_local, not_local_table
from calwatch.studies.features.trials import trials_of
from calwatch.studies.features.untuned import UNTUNED_DAYS, UNTUNED_NOT_LOCAL
from calwatch.studies.study import Study

_TRIALS = trials_of(UNTUNED_NOT_LOCAL, tuple(UNTUNED_DAYS.values()))
STUDY = Study(
    "Is a cause named where none is local, in cases not tuned on?",
    60,
    _TRIALS,
    not_local_table,
    draw_not_local,
)
