"""What the join's state holds of the census of patients' ids. The events that wait for it lie apart."""

from pydantic import BaseModel

from calwatch.events.inputs import Feed
from calwatch.feeds.patients.placeholders import Placeholder


class CensusProgress(BaseModel):
    """How far each feed's events have been counted as matched or not, and which ids are placeholders."""

    counted: dict[Feed, int] = {}
    """For each feed, the whole hour before which that has been done."""
    placeholders: list[Placeholder] = []
    """Those that some feed has yet to pass the end of."""

    def current_placeholders(self) -> list[Placeholder]:
        """Return those that still last on the feed which gave them away."""
        return [found for found in self.placeholders if found.until > self.counted[found.feed]]
