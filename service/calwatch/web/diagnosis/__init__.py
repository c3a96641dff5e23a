"""Draws a diagnosis: as a section of a monitor's page and report, and as a document of its own."""
