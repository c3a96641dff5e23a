"""A simulated year of a ward, taken through the join and the review as its events would be."""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.config import Config
from calwatch.episodes.covariates import pack_covariates
from calwatch.episodes.facts import Facts
from calwatch.episodes.results.descriptions import describe
from calwatch.episodes.rules import Rules
from calwatch.events.coded import Coded
from calwatch.events.review import MonitorReview
from calwatch.events.times import DAY
from calwatch.monitoring.closing import closed_results
from calwatch.review import review_monitor
from calwatch.simulation.alarms import admissions
from calwatch.simulation.alerted import STAY_HOURS, THRESHOLD, AlertedWard
from calwatch.simulation.stays import Stays

LAST_QUARTER = "1970-Q4"
_DAYS = 365
_QUARTERS_BEGIN = np.array([90, 181, 273]) * DAY
"""When the second, third and fourth quarters of 1970 begin."""
CLOSED_BY = (_DAYS + 70) * DAY
"""A time by which every episode of the year has closed."""


class PatientGroup(NamedTuple):
    """One of the groups into which a ward's patients fall. They differ in nothing else."""

    name: str
    share: float
    trust: float = 1
    """What multiplies the ward's trust for these patients."""
    offset: float = 0
    """What the model wrongly adds to their log odds."""


class WardYear(NamedTuple):
    """One draw of a year. The arrays have an entry for each stay."""

    stays: Stays
    admitted: NDArray[np.int64]
    patient: NDArray[np.intp]
    group: NDArray[np.intp]
    """The index of the patient's group."""
    covariates: Coded
    """What the model sends with each of the stay's scores."""

    @property
    def in_last_quarter(self) -> NDArray[np.bool_]:
        """Mark the stays that began in the last quarter."""
        return np.asarray(self.admitted >= _QUARTERS_BEGIN[-1])

    def without_treatments(self) -> Self:
        """Return the same year as it looks to someone who does not know of the treatments."""
        return self._replace(stays=replace(self.stays, treated=np.full(len(self.admitted), np.inf)))

    def facts(self, rules: Rules) -> Facts:
        """Turn the year into the facts that the join takes."""
        facts = self.stays.facts(self.admitted, rules)
        stay = facts.patient.astype(np.intp) - 1
        # Only scores have covariates, so the other facts point to one more entry, which is None.
        places = np.where(
            facts.code == rules.model, self.covariates.places[stay], len(self.covariates.values)
        )
        sent = Coded.listed([*self.covariates.values, None], places)
        no_versions = Coded.repeated(None, len(facts))
        return replace(
            facts,
            patient=self.patient[stay].astype(np.uint64) + np.uint64(1),
            covariates=sent.map(lambda given: pack_covariates(given, rules.covariates), object),
            description=describe(no_versions, sent, set(rules.monitor.groups), rules.covariates),
        )


@dataclass(frozen=True)
class ReviewedWard:
    """A ward and its monitor. Trust grows fourfold, by a step each quarter, up to that of `ward`."""

    ward: AlertedWard
    treatment_window: str | None = None
    """Without one, follow-up is continuous."""
    stays: int = 8000
    groups: tuple[PatientGroup, ...] = (PatientGroup("all", 1),)
    """If there are several, the monitor has them as the group `site`."""
    frailty: Literal["unrecorded", "covariate", "group"] = "unrecorded"
    """Whether the monitor has frailty, to one decimal, among its `covariates` or its `groups`."""

    def with_ward(self, **changes: Any) -> Self:
        """Return a copy in which some fields of `ward` are changed."""
        return replace(self, ward=replace(self.ward, **changes))

    def draw(self, rng: np.random.Generator) -> WardYear:
        """Draw a year of stays. All the stays of one patient are in one group."""
        admitted = admissions(rng, self.stays, _DAYS)
        patient = self.ward.patients(self.stays)
        names, shares, trusts, offsets = zip(*self.groups, strict=True)
        group = rng.choice(len(names), self.stays, p=shares)[patient]
        growth = 4 ** (_QUARTERS_BEGIN.searchsorted(admitted, "right") / 3 - 1)
        trust = self.ward.trust * growth * np.take(trusts, group)
        stays, frailty = replace(self.ward, trust=trust, offset=np.take(offsets, group)).admit(
            rng, self.stays
        )
        pairs = Coded.listed(names, group).paired_with(Coded.of(frailty.round(1).tolist()))
        sent = [{"site": site, "frailty": value} for site, value in pairs.values]
        return WardYear(stays, admitted, patient, group, Coded.listed(sent, pairs.places))

    def config(self) -> Config:
        """Return the configuration of the ward's one monitor."""
        groups = ["site"] if len(self.groups) > 1 else []
        monitor = {
            "name": "study",
            "model": "model",
            "treatment": {"codes": ["treatment"], "window": self.treatment_window},
            "outcome": {"codes": ["outcome"], "window": f"{STAY_HOURS}h", "until": ["discharge"]},
            "grace": "12h",
            "threshold": THRESHOLD,
            "groups": [*groups, "frailty"] if self.frailty == "group" else groups,
            "covariates": ["frailty"] if self.frailty == "covariate" else [],
        }
        return Config.model_validate({"monitors": [monitor]})

    def review(self, year: WardYear) -> MonitorReview:
        """Join a year's events, and review them by quarter."""
        config = self.config()
        (monitor,) = config.monitors
        rules = Rules.under(config, monitor)
        kept = closed_results(year.facts(rules), rules, CLOSED_BY)
        return review_monitor(kept, monitor, config.zone, config.min_cell, "quarter", None, None)


SCORED_ONCE = ReviewedWard(AlertedWard(is_rescored=False, trust=0.8, dose_hours=(0, 0.5)), "1h")
"""A ward under fixed follow-up, where the share of flags that are treated grows from 0.2 to 0.8."""
RESCORED = ReviewedWard(AlertedWard(trust=0.3))
"""A ward under continuous follow-up, where the chance of acting on each high score grows to 0.3."""
