"""Each figure of a review, worked out for many sets of episodes at once."""
