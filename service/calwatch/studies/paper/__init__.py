"""The patients, models and charts of Feng et al.'s own experiments."""
