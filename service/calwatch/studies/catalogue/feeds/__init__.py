"""Studies of the checks of feed health, from files in to holes and pages out."""
