"""Studies of the calendar chart, which is the default, from events in to pages out."""
