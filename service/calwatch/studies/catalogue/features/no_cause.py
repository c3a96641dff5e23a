"""How often an alarm's diagnosis names something although no cause is local.

The hospitals and the alarms are as in `features-causes`. The change touches every patient, or there is none.
The model has always been off by 1.3 times in one unit and among the very old. A finding that says so is true,
and does not count. Any other does, even one that only reports a real but harmless shift of an input. "With
extra cases" counts only the diagnoses that place the change's cases somewhere.
"""

from calwatch.simulation.features.scenarios import NOT_LOCAL
from calwatch.studies.features.summing import draw_not_local, not_local_table
from calwatch.studies.features.trials import trials_of
from calwatch.studies.study import Study

STUDY = Study(
    "Does a diagnosis name a cause where none is local?",
    96,
    trials_of(NOT_LOCAL),
    not_local_table,
    draw_not_local,
)
