"""`features-causes`, on causes and calendars that the diagnosis was never tried on while it was made.

Each hospital has one of the calendars of `features-untuned-needless`, at random.
"""

from calwatch.studies.features.summing import draw_local, local_table
from calwatch.studies.features.trials import trials_of
from calwatch.studies.features.untuned import UNTUNED_DAYS, UNTUNED_LOCAL
from calwatch.studies.study import Study

_TRIALS = trials_of(UNTUNED_LOCAL, tuple(UNTUNED_DAYS.values()))
STUDY = Study(
    "Does the true cause come first, for causes not tuned on?", 96, _TRIALS, local_table, draw_local
)
