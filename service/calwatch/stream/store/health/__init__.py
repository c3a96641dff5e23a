"""The account of the feeds' health in Redis: the counts, and what the join's state notes about them."""
