"""Studies from events in to the alarm out, through the join."""
