"""How right a model is now, worked out so that treatment does not distort it."""
