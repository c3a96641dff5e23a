"""Features in a run on files: which categories are spelled out, and their columns in a table."""
