"""What the studies of feed health share: the hospitals that they try, and the way through `replay`."""
