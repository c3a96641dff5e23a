"""The codes of admissions, transfers and discharges, which are the same from HL7 v2 and from FHIR."""

from typing import Literal

from calwatch.events.codes import MOVES, CodeBook
from calwatch.formats.clinical.codings import Codings, in_words

Move = Literal["admission", "transfer", "discharge"]


def stay_codes(move: Move, *details: str, is_inpatient: bool) -> Codings:
    """The word alone is for inpatients, so that a visit to a clinic is no readmission.

    >>> [str(code) for code in stay_codes("discharge", "I", "", "20", is_inpatient=True)]
    ['discharge:I', 'discharge:20', 'discharge']
    """
    return in_words(*(f"{move}:{detail}" for detail in details if detail), move * is_inpatient)


def lists_stays(book: CodeBook) -> bool:
    """If not, stays are left unread, so that they do not pass for signs of life on the feed."""
    return any(name.startswith(MOVES) for name in book.names)
