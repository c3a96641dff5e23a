"""What is said of a chart itself: its settings, and the needless pages that it allows."""
