"""One simulated hospital, written as its tables, as FHIR and as HL7 v2, in the shapes of the recipes."""

import csv
import json
from dataclasses import dataclass, field

import numpy as np

from calwatch.events.inputs import FEEDS
from tests.formats.messages import adt, message, segment
from tests.ward import at

DAYS = 150


def iso(hours):
    return "" if hours is None else at(round(hours * 60) / 60).replace("+00:00", "Z")


@dataclass
class Stay:
    """Times are hours."""

    patient: str
    visit: str
    age: int
    admitted: float
    discharged: float
    temporary: str | None = None
    """The id under which the patient is known for the first three hours."""
    onset: float | None = None
    icu: float | None = None
    died: float | None = None
    is_readmitted: bool = False
    scores: list = field(default_factory=list)
    doses: list = field(default_factory=list)

    def known_as(self, hours):
        return self.temporary if self.temporary and hours < self.admitted + 3 else self.patient

    @property
    def died_in_hospital(self):
        return self.died == self.discharged


def simulate(patients):
    rng, stays = np.random.default_rng(15), []
    for number in range(patients):
        start, age = rng.uniform(0, 24 * (DAYS - 40)), int(rng.integers(10, 95))
        while start is not None and start < 24 * DAYS:
            stay = Stay(f"P{number}", f"V{len(stays)}", age, start, start + rng.uniform(20, 100))
            stay.temporary = f"T{len(stays)}" if rng.random() < 0.1 else None
            stays.append(stay)
            start = _course(stay, rng)
            stay.is_readmitted = start is not None and start < 24 * DAYS
    return stays


def _course(stay, rng):
    """Fills it in, and returns the time of the readmission if there is one."""
    death, again, sepsis = rng.uniform(0.05, 0.4, 3).round(3).tolist()
    stay.scores.append(("mortality", stay.admitted + 1, death))
    for hours in np.arange(stay.admitted + 2, stay.discharged, 16).tolist():
        stay.scores.append(("sepsis", hours, round(sepsis * rng.uniform(0.5, 1.5), 3)))
    during = rng.uniform(stay.admitted + 4, stay.discharged - 1, 3).tolist()
    stay.onset, stay.icu = (hours if rng.random() < sepsis / 2 else None for hours in during[:2])
    drug = rng.choice(["Vancomycin 1 g", "Piperacillin-tazobactam", "Aspirin"]).item()
    stay.doses = [(during[2], drug, rng.random() < 0.8)] * (rng.random() < 0.4)
    if rng.random() < death:
        stay.died = stay.discharged
        return None
    stay.scores.append(("readmission", stay.discharged, again))
    later = stay.discharged + rng.uniform(30, 24 * 29)
    if rng.random() < again:
        return later
    stay.died = later if rng.random() < 0.1 else None
    return None


def write_tables(stays, folder):
    """Returns each feed's path."""
    tables = {
        name: []
        for name in ("scores", "mar", *(f"extract/{n}" for n in ("stays", "diagnoses", "deaths", "merges")))
    }
    for stay in stays:
        who = {"mrn": stay.patient, "csn": stay.visit}
        for model, hours, risk in stay.scores:
            row = {
                "mrn": stay.known_as(hours),
                "scored": iso(hours),
                "model": model,
                "risk": risk,
                "age": stay.age,
            }
            tables["scores"].append(who | row)
        for hours, drug, given in stay.doses:
            tables["mar"].append(
                who | {"taken": iso(hours), "drug": drug, "action": "Given" if given else "Held"}
            )
        times = {"admission": stay.admitted, "discharge": stay.discharged, "icu_in": stay.icu}
        tables["extract/stays"].append(who | {name: iso(hours) for name, hours in times.items()})
        tables["extract/diagnoses"] += [who | {"onset": iso(stay.onset), "icd": "A419"}] * bool(stay.onset)
        tables["extract/deaths"] += [{"mrn": stay.patient, "died": iso(stay.died)}] * bool(stay.died)
        merge = {"mrn": stay.patient, "old_mrn": stay.temporary, "merged": iso(stay.admitted + 3)}
        tables["extract/merges"] += [merge] * bool(stay.temporary)
    (folder / "extract").mkdir()
    for name, rows in tables.items():
        with (folder / f"{name}.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(rows)
    return dict(zip(FEEDS, (folder / "scores.csv", folder / "mar.csv", folder / "extract"), strict=True))


def fhir(stay):
    """(hours, feed, record) for each message."""

    def resource(kind, hours, feed="outcomes", **keys):
        about = {
            "subject": {"reference": f"Patient/{stay.known_as(hours)}"},
            "meta": {"lastUpdated": iso(hours)},
        }
        return hours, feed, json.dumps({"resourceType": kind, **about, **keys}).encode()

    visit, inner = ({"reference": f"Encounter/{name}"} for name in (stay.visit, f"icu-{stay.visit}"))
    for model, hours, risk in stay.scores:
        age = [{"code": {"text": "age"}, "valueInteger": stay.age}]
        score = {
            "code": {"text": model},
            "valueQuantity": {"value": risk},
            "component": age,
            "encounter": visit,
        }
        yield resource(
            "Observation", hours, "predictions", status="final", effectiveDateTime=iso(hours), **score
        )
    for hours, drug, given in stay.doses:
        dose = {
            "medicationCodeableConcept": {"coding": [{"code": "1", "display": drug}]},
            "effectiveDateTime": iso(hours),
        }
        dose |= {
            "status": "completed" if given else "not-done",
            "context": inner if stay.icu and hours > stay.icu else visit,
        }
        yield resource("MedicationAdministration", hours, "treatments", **dose)
    period, kind = {"start": iso(stay.admitted)}, {"class": {"code": "IMP"}}
    yield resource("Encounter", stay.admitted, id=stay.visit, status="in-progress", period=period, **kind)
    leaving = {"dischargeDisposition": {"coding": [{"code": "exp" if stay.died_in_hospital else "home"}]}}
    whole = {"period": period | {"end": iso(stay.discharged)}, "hospitalization": leaving}
    yield resource("Encounter", stay.discharged, id=stay.visit, status="finished", **whole, **kind)
    if stay.icu:
        place = {"location": [{"location": {"display": "MICU"}}], "period": {"start": iso(stay.icu)}}
        yield resource(
            "Encounter", stay.icu, id=f"icu-{stay.visit}", status="in-progress", partOf=visit, **place, **kind
        )
    if stay.onset:
        code = {"coding": [{"system": "http://hl7.org/fhir/sid/icd-10-cm", "code": "A41.9"}]}
        yield resource("Condition", stay.onset, code=code, onsetDateTime=iso(stay.onset), encounter=visit)
    if stay.died and not stay.died_in_hospital:
        yield resource("Patient", stay.died, id=stay.patient, deceasedDateTime=iso(stay.died))
    if stay.temporary:
        link = {"type": "replaced-by", "other": {"reference": f"Patient/{stay.patient}"}}
        yield resource("Patient", stay.admitted + 3, id=stay.temporary, link=[link])


def hl7(stay):
    visit = {2: "I", 3: "4W", 19: stay.visit, 44: iso(stay.admitted)}

    def event(trigger, hours, *more, pv1=(), pid=()):
        return (
            hours,
            "outcomes",
            adt(trigger, stay.known_as(hours), iso(hours), visit | dict(pv1), *more, pid=pid),
        )

    for model, hours, risk in stay.scores:
        results = [
            segment("OBX", {2: "NM", 3: name, 5: str(value)})
            for name, value in ((model, risk), ("age", stay.age))
        ]
        yield (
            hours,
            "predictions",
            message(
                "ORU^R01", stay.known_as(hours), iso(hours), visit, segment("OBR", {7: iso(hours)}), *results
            ),
        )
    for hours, drug, given in stay.doses:
        dose = (
            segment("RXC", {2: f"1^{drug}"}),
            segment("RXA", {3: iso(hours), 5: "BAG", 20: "CP" if given else "NA"}),
        )
        yield hours, "treatments", message("RAS^O17", stay.patient, iso(hours), visit, "ORC|RE", *dose)
    yield event("A01", stay.admitted)
    yield event(
        "A03", stay.discharged, pv1={36: "20" if stay.died_in_hospital else "01", 45: iso(stay.discharged)}
    )
    if stay.icu:
        yield event("A02", stay.icu, pv1={3: "MICU"})
    if stay.onset:
        yield event("A08", stay.onset, segment("DG1", {3: "A41.9^^I10", 5: iso(stay.onset), 6: "F"}))
    if stay.died and not stay.died_in_hospital:
        yield event("A31", stay.died, pid={29: iso(stay.died), 30: "Y"})
    if stay.temporary:
        yield event("A40", stay.admitted + 3, f"MRG|{stay.temporary}^^^H^MR")


def messages(stays, write):
    """Each feed's, in the order in which they are sent."""
    sent = sorted(each for stay in stays for each in write(stay))
    return {feed: [record for _, own, record in sent if own == feed] for feed in FEEDS}
