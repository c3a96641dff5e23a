"""The faults that the tests, the soak and the study all try, each with the hospital that has it."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from calwatch.simulation.feeds import faults
from calwatch.simulation.feeds.history import FeedHistory
from calwatch.simulation.feeds.hospital import SendingHospital

_DAYS_AFTER_THE_FAULT = 14


@dataclass(frozen=True)
class Incident:
    """One fault at one hospital, whose model stays sound."""

    fault: faults.FeedFault
    hospital: SendingHospital = field(default_factory=SendingHospital)

    def draw(self, rng: np.random.Generator, days: int | None = None) -> FeedHistory:
        """Draw the records as they arrive, by default until two weeks after the fault's end."""
        whole = self.hospital.draw(rng, days or int(self.fault.end) + _DAYS_AFTER_THE_FAULT)
        return whole.suffering(rng, self.fault)

    def at(self, **options: Any) -> Self:
        """Return the same fault at a hospital that differs in these options."""
        return replace(self, hospital=replace(self.hospital, **options))

    def later_by(self, days: float) -> Self:
        """Return the same incident, so many days later."""
        return replace(
            self, fault=replace(self.fault, start=self.fault.start + days, end=self.fault.end + days)
        )


INCIDENTS = {
    "blank_times": Incident(faults.BlankTimes(30, 40, share=0.6)),
    "renamed_code": Incident(faults.RenamedOutcome(30, 40)),
    "silent_feed": Incident(faults.SilentFeed(30, 40)),
    "placeholder_outcomes": Incident(faults.PlaceholderEvents(30, 40, share=0.4)),
    "placeholder_patients": Incident(faults.PlaceholderPatients(30, 40, share=0.15)),
    "second_hospital": Incident(
        faults.SecondHospital(30, 51), SendingHospital(patients=400, producers=("north", "south"))
    ),
    "late_coding": Incident(faults.LateCoding(30, 50, share=0.5)),
    "thinning_with_other_codes": Incident(faults.Thinning(30, 44, share=0.5), SendingHospital(other_codes=1)),
    "thinning_with_no_sign": Incident(faults.Thinning(30, 44, share=0.5)),
    "rejected_treatments": Incident(faults.BlankTimes(30, 65, "treatments", share=0.6)),
    "wrong_year": Incident(faults.WrongYear(30, 31)),
}
"""By name, each fault from day 30, at 200 patients a day for each producer."""
