"""The keys of `inputs`: how each topic or file is read."""

from calwatch.config.values import Section


class Inputs(Section):
    """The format of each feed."""
