"""The codes of admissions, transfers and discharges, which are the same from HL7 v2 and from FHIR."""

from typing import Literal

from calwatch.events.codes import MOVES, CodeBook
from calwatch.formats.clinical.codings import Codings, in_words

Move = Literal["admission", "transfer", "discharge"]


def stay_codes(move: Move, *details: str, is_inpatient: bool) -> Codings:
    """Return the codes of a move: "move:detail" for each detail that is not empty.

    Only an inpatient's move also has the bare word, so that a visit to a clinic is no readmission.

    >>> [str(code) for code in stay_codes("discharge", "I", "", "20", is_inpatient=True)]
    ['discharge:I', 'discharge:20', 'discharge']
    """
    names = [f"{move}:{detail}" for detail in details if detail]
    if is_inpatient:
        names.append(move)
    return in_words(*names)


def lists_stays(book: CodeBook) -> bool:
    """Tell whether a monitor lists an admission, a transfer or a discharge.

    If none does, stays are left unread, so that they do not pass for signs of life on the feed.
    """
    return any(name.startswith(MOVES) for name in book.names)
