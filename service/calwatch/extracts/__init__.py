"""Files and data frames, taken through the monitors with no server, and an account of their rows."""
