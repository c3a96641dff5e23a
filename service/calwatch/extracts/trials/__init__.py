"""Challengers and a hold-out, as an analyst gets them."""
