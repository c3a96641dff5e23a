"""What the studies of the calendar chart share."""
