"""Runs `feeds/patients/` in the service: events wait from their admission until their hour is complete."""
