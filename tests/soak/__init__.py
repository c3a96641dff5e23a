"""Random faults against three workers on real servers: `python -m tests.soak [FAULTS [SEED [KIND ...]]]`."""
