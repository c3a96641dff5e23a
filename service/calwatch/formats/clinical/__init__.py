"""FHIR R4 and HL7 v2: messages whose standards say where each field is."""
