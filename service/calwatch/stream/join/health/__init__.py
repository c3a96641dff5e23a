"""Looks for holes in the feeds as their clocks move, and tells each feed's owner of them."""
