"""Words for what a model's features show: their shifts, and a diagnosis."""
