"""How often a monitor gives a needless `features_shifted`.

Each run reads two years and four weeks of one hospital's files as `replay` does, and counts as two years.
Every warning counts, even if another already stands. Weekends and twelve holidays have 0.6 of the admissions,
iller patients and twice the odds of a blank. Volume, case mix and many inputs swing with the seasons, and
each measurement wanders by 0.03 standard deviations. The monitor has five units as its `groups`.
"""

from calwatch.simulation.features.hospital import LoggingHospital
from calwatch.studies.features import quiet
from calwatch.studies.features.trials import FOLLOW_UPS
from calwatch.studies.study import Study

_FEATURES_AND_PATIENTS = ((5, 60), (50, 10), (50, 60), (50, 300), (100, 60))
HOSPITALS = {
    f"{features} features, {patients} a day, {follow_up}": LoggingHospital(
        patients, is_rescored=follow_up == "continuous", features=features
    )
    for features, patients in _FEATURES_AND_PATIENTS
    for follow_up in FOLLOW_UPS
}

STUDY = Study(
    "How often is a warning about features needless?",
    120,
    quiet.watches_of(HOSPITALS),
    quiet.table,
    quiet.draw,
)
