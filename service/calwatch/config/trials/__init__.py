"""What a monitor's model is tried against: other versions, challengers, and a random hold-out."""
