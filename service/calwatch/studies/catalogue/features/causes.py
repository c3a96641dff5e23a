"""How often an alarm's diagnosis puts the true cause first.

Each run draws a hospital with 50 features, five units, three producers and 50 to 160 patients a day, whose
files go through `replay` with the default chart. Three monitors in four also chart each unit. The cause
begins between days 110 and 450, and its input, place, size and direction are drawn too. The model gives that
input two to four times its usual weight. The first alarm in the next 120 days counts, with the diagnosis in
its record.

A finding is right only if it has the cause's feature, what happened to it, and its unit or producer: see
`simulation/features/causes.py`. "Warned first" counts the alarms that `features_shifted` had gone before,
for the cause's feature. A run with no alarm is diagnosed after the 120 days, from the true day of the change.
"""

from calwatch.simulation.features.scenarios import LOCAL
from calwatch.studies.features.summing import draw_local, local_table
from calwatch.studies.features.trials import trials_of
from calwatch.studies.study import Study

STUDY = Study(
    "Does an alarm's diagnosis put the true cause first?", 100, trials_of(LOCAL), local_table, draw_local
)
