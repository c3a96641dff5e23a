"""What a monitor makes of the feeds' health: the holes that reach its episodes, and what they explain."""
