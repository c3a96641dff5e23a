"""What `calwatch diagnose --json` says: where a model's extra cases sit, and what moved at that time."""

from calwatch.events.diagnosis.diagnoses import Diagnoses, Diagnosis
from calwatch.events.diagnosis.leads import Lead, LeadPoint, LeadSide

__all__ = ["Diagnoses", "Diagnosis", "Lead", "LeadPoint", "LeadSide"]
