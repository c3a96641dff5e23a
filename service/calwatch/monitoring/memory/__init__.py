"""What a monitor remembers of its episodes, apart from its chart."""
