"""What `features: all` must not take: names and values that look like ids, people, times or free text."""

import re
import unicodedata
from collections.abc import Sequence
from enum import Enum
from functools import lru_cache
from itertools import compress, filterfalse

import numpy as np
from numpy.typing import NDArray

from calwatch.events.coded import Coded
from calwatch.events.features.cells import BLANK, Cells, as_numbers, category_cell, number_cells
from calwatch.events.inputs import match_key

MOST_FEATURES = 100
"""The most features that `features: all` takes for a model."""
LONG_NUMBER = 1e7
"""Eight digits are a date, a record number or a timestamp far more often than a measurement."""


class Unfit(Enum):
    """Why `features: all` leaves a column out."""

    ID = "id"
    PERSON = "person"
    TIME = "time"
    TEXT = "text"
    OWN_FIELD = "own_field"
    NO_NAME = "no_name"
    VALUES = "values"
    OWN_VALUES = "own_values"
    OVER_THE_LIMIT = "over_the_limit"


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_OWN_FIELDS = re.compile(
    r"model(name|version)?|risk|label|producer|feed|retracted|usedfortraining|mergedfrom|partof|heartbeat"
    r"|covariates|amendment|encountermovedfrom|op|schema|payload|hidden|ts[mun]s"
)
# Whom or what an id, a number or a key may be of.
_OWNERS = (
    r"pat|patient|pt|person|subject|member|enc|encounter|visit|admission|hadm|(icu|patientunit)?stay|account"
    r"|acct|episode|event|prediction|(medical)?record|nhs|socialsecurity|case|spell|order|accession|specimen"
    r"|sample|claim|policy|insurance|subscriber|medicare|medicaid|hospital|chart|row|request|message|trace"
    r"|serial|licen[cs]e|passport|national|fall|chi|healthcard"
)
_ID = re.compile(
    rf"({_OWNERS})(id|identifier|key|no|nr|nbr|num|number|nummer|ref|sk)|.*(mrn|csn|ssn|uuid|guid|durablekey)(id)?"
    r"|id|(unique)?pid|patient|pat|subject|person|encounter|index|idx|row|rownames?|key|fin|har|(patient|pat)code"
    r"|unnamed\d*|indexlevel\d*"
)
_ID_WORDS = _words("""
    id ids identifier uid uuid guid mrn csn ssn npi empi nhs hash token pseudonym barcode url uri
    password iban accession
""")
# A name or an id of one of these is a category.
_THINGS = _words("""
    unit ward site department dept facility service specialty clinic hospital drug medication procedure
    diagnosis test lab assay organism type class category group source location careunit antibiotic
    analyzer analyser race ethnicity gender sex payer payor language status region
""")
_PERSON = re.compile(
    r"(first|last|given|family|middle|maiden|full|sur|fore|nick|user|pat|patient|pt|vor|nach|f|l)name"
    r"|birth(date|day|dt|time)|(date|day)ofbirth|geburtsdatum|address|post(al)?code|zipcode|telephone"
    r"|phone(no|num|number)?$|mobile(no|num|number)$|email|nextofkin|^add(r)?line"
)
_PERSON_WORDS = _words("""
    dob dod addr street city town zip plz phone tel fax mail initials latitude longitude lon lng nok
    guarantor nom prenom nombre apellido signature
""")
_TEXT_WORDS = _words("""
    note notes comment comments remark remarks text txt freetext narrative impression memo message
    summary report explanation
""")
_TIME_ENDINGS = {"date", "datetime", "timestamp", "dttm", "dtm", "dt", "ts", "at", "utc", "datum"}
_TIME = re.compile(
    r"time|date(of.*)?|.*(datetime|timestamp)"
    r"|(admit|admission|adm|disch|discharge|chart|store|event|score|scored|scoring|prediction|in|out|start|end"
    r"|death|arrival|order|result|collection|created?|updated?|load|run|visit|birth)(time|date)"
)
# A word such as these makes a measure of whatever it stands with, as in `note_count` or `has_phone`.
_MEASURE_WORDS = {"count", "n", "length", "has", "is", "flag", "score", "since", "days", "hours", "minutes"}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*")
# Keys that hold a date, a count or an id are new in each record.
_NO_NAME = re.compile(r"\d{7}|\d{4}\D\d\d?\D\d|[0-9a-f]{8}-[0-9a-f]{4}|[0-9a-f]{16}|@|^[\W\d_]*$", re.I)
_LONGEST_NAME = 64

_LONGEST_CATEGORY = 48
_MOST_WORDS = 6
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NO_CATEGORY = re.compile(
    rf"""\S@\S | :// | [\n\r] | ^[{{\[]["{{\[]                        # e-mail, a link, a note, JSON
    | \d{{6}} | (\d[-\ ().]{{0,2}}){{9}} | (?=[a-f]*\d)[0-9a-f]{{12}}  # an id, a phone number, a hash
    | \d{{1,4}}[-/.]\d\d?[-/.]\d{{2,4}} | \d:\d\d(?!\d)                # a date, a time of day
    | \d[-\ ]?({_MONTHS})[a-z]*[-\ ,]*\d\d | \b({_MONTHS})[a-z]*\.?\ \d\d?,?\ \d{{4}}
    | [^\W\d]\^[^\W\d]                                                 # a name in HL7 v2
    """,
    re.I | re.VERBOSE,
)
# An id below this would too often equal a measurement by chance.
_SMALLEST_ID = 1_000


def unfit_name(name: str) -> Unfit | None:
    """Say why a column of this name is no feature, or return None if it may be one.

    >>> [unfit_name(name) for name in ("lipid", "unit_name", "time_since_admission")]
    [None, None, None]
    >>> [unfit_name(name).value for name in ("PatientMRN", "attending_name", "scored_at", "Triage note")]
    ['id', 'person', 'time', 'text']
    """
    if len(name) > _LONGEST_NAME:
        return Unfit.NO_NAME
    # `publish` sends a name in lower case, and the service must then take it too.
    return _unfit_spelling(name) or _unfit_spelling(match_key(name))


@lru_cache(4_096)
def _unfit_spelling(name: str) -> Unfit | None:
    """Judge a name as it is spelled. Capitals may show where its words begin."""
    if _NO_NAME.search(name) or not name.isprintable():
        return Unfit.NO_NAME
    plain = "".join(filterfalse(unicodedata.combining, unicodedata.normalize("NFKD", name)))
    words = [word.casefold() for word in _WORD.findall(plain)]
    joined = "".join(words)
    # Change columns, and the columns that loaders add, begin with an underscore.
    if _OWN_FIELDS.fullmatch(joined) or name.startswith("_"):
        return Unfit.OWN_FIELD
    if _names_an_id(words):
        return Unfit.ID
    if _TIME.fullmatch(joined) or not _TIME_ENDINGS.isdisjoint(words[-1:]):
        return Unfit.TIME
    if not _MEASURE_WORDS.isdisjoint(words[:1] + words[-1:]):
        return None
    if _names_a_person(words):
        return Unfit.PERSON
    if "date" in words:
        return Unfit.TIME
    return None if _TEXT_WORDS.isdisjoint(words) else Unfit.TEXT


def _names_an_id(words: list[str]) -> bool:
    """Tell whether a name's words are those of an id, as in `primary_account_no`, but not in `ward_id`."""
    if _ID.fullmatch("".join(words)) or _ID.fullmatch("".join(words[-2:])):
        return True
    is_of_a_thing = len(words) > 1 and words[-2] in _THINGS and words[-1] == "id"
    return not _ID_WORDS.isdisjoint(words[:-1] if is_of_a_thing else words)


def _names_a_person(words: list[str]) -> bool:
    """Tell whether a name's words are those of a personal detail. `unit_name` is none."""
    joined = "".join(words)
    if not _PERSON_WORDS.isdisjoint(words):
        return True
    if joined.endswith(("name", "names")):
        return not joined.rpartition("name")[0].endswith(tuple(_THINGS))
    return "name" in words or bool(_PERSON.search(joined))


def is_no_category(text: str) -> bool:
    """Tell whether a text looks like free text, an id, a date or a way to reach someone.

    >>> [is_no_category(text) for text in ("Medical ICU", "I21.4", "seen by the night team, and stable now")]
    [False, False, True]
    """
    return len(text) > _LONGEST_CATEGORY or len(text.split()) > _MOST_WORDS or bool(_NO_CATEGORY.search(text))


def cells_of_ids(*columns: Coded) -> list[Cells]:
    """Turn some rows' columns of ids into cells. One that is empty is left out."""
    filled = (column for column in columns if any(column.values))
    return [column.spread(_cells_of_ids(column.values.tolist())) for column in filled]


def _cells_of_ids(ids: Sequence[str | None]) -> Cells:
    """Return the cell that each id would be as a feature, or a blank if that tells nothing."""
    texts = [text or "0" for text in ids]
    if "".join(texts).isdecimal():
        return _cells_of_numeric_ids(texts)
    is_number = np.fromiter(map(str.isdecimal, texts), bool, len(texts))
    cells = np.fromiter(map(category_cell, texts), np.uint32, len(texts))
    cells[is_number] = _cells_of_numeric_ids(list(compress(texts, is_number.tolist())))
    return cells


def _cells_of_numeric_ids(ids: list[str]) -> Cells:
    numbers = np.fromiter(map(float, ids), float, len(ids))
    return number_cells(np.where(numbers >= _SMALLEST_ID, numbers, np.nan))


def are_unfit(cells: Cells, own_ids: Sequence[Cells] = ()) -> NDArray[np.bool_]:
    """Mark the cells of one feature that are long numbers, or are among their own rows' `cells_of_ids`."""
    found: NDArray[np.bool_] = np.abs(as_numbers(cells)) >= LONG_NUMBER
    for ids in own_ids:
        found |= cells == ids
    found &= cells != BLANK
    return found
