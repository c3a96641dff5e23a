"""The sentences about feeds, and about the records that do not reach a monitor."""
