"""What the studies of challengers, hold-outs, corrections and new versions share."""
