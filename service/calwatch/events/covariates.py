"""How a covariate's value is read, whether it came in a file or on a topic."""

import math
import re

from calwatch.events.inputs import MAX_TEXT, match_key

Value = float | str
"""A covariate is a number or a category."""

NULLS = frozenset({"", "null", "\\n"})
"""How databases write an empty cell, in lower case."""
MISSING = NULLS | {"na", "n/a", "#n/a", "nan", "nat", "<na>", "."}
"""`NULLS`, and how R, pandas, Excel and SAS write a missing value."""

_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
# What may separate thousands, apart from a point or a comma.
_SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
# For each decimal mark, a number that uses it. Its thousands may be separated by the other mark.
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+)(?:[{mark}]\d+)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
# For each decimal mark, the translation that drops separators and makes the mark a point.
_TO_PLAIN = {".": str.maketrans("", "", "," + _SPACES), ",": str.maketrans(",", ".", "." + _SPACES)}
# A number with a sign before it, as in ">89", or a plus after it, as in "90+".
_BOUND = re.compile(r"(?P<sign>[<>]=?|[≤≥])? ?(?P<number>-?\d{1,15}(?P<fraction>\.\d{1,15})?) ?(?P<plus>\+)?")
# Such as #DIV/0!, or the #### of a column that was too narrow.
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#{3,}")


def covariate_value(raw: object) -> Value | None:
    """Read a covariate as a number or a category in lower case. Returns None if it is missing.

    A file's "70" and a message's 70 are one value, and so are Yes, TRUE and true.

    >>> [covariate_value(raw) for raw in ("70", 70, " Male", "Yes", "NA", [1], "95%", "1,234.5", ".")]
    [70.0, 70.0, 'male', 1.0, None, None, 95.0, 1234.5, None]
    """
    if isinstance(raw, str):
        text = tidied(raw)
        key = match_key(text)[:MAX_TEXT]
        if key in _TRUTH:
            return _TRUTH[key]
        try:
            raw = float(key)
        except ValueError:
            marks = decimal_marks(text)
            if not marks or comma_in_doubt(text):
                return None if is_blank(text) else key
            raw = float(plain_number(text, marks[0]))
    if isinstance(raw, int | float) and abs(raw) < 1e100 and math.isfinite(raw):
        return float(raw) + 0.0  # The addition turns -0.0 into 0.0.
    return None


def as_spelled(raw: object) -> Value | None:
    """Read a covariate as `covariate_value` does, but leave a category, or a yes or no, as it was spelled.

    `covariate_value` makes the same of the result as of what was given.

    >>> [as_spelled(raw) for raw in (" Asian", "Yes", True, "70", "NA")]
    ['Asian', 'Yes', 'true', 70.0, None]
    """
    if isinstance(raw, bool):
        return str(raw).lower()
    value = covariate_value(raw)
    if not isinstance(raw, str) or len(raw) > MAX_TEXT:
        return value
    text = tidied(raw)
    return text if isinstance(value, str) or match_key(text) in _TRUTH else value


def as_number(value: Value | None) -> float | None:
    """Return a covariate's number, or None if it is a category.

    A bound counts as the nearest number that it allows, since de-identified data give the oldest ages as >89.

    >>> [as_number(value) for value in (70.0, "> 89", "90+", "<18", "high")]
    [70.0, 90.0, 90.0, 17.0, None]
    """
    if not isinstance(value, str):
        return value
    match = _BOUND.fullmatch(value)
    if not match or bool(match["sign"]) == bool(match["plus"]):
        return None
    number = float(match["number"])
    side = {">": 1, "<": -1}.get(match["sign"], 0)
    if side and (match["fraction"] or abs(number) <= 1):
        # Such a bound is not on a scale of whole numbers, so a step of 1 would go too far.
        return math.nextafter(number, side * math.inf)
    return number + side


def tidied(raw: str) -> str:
    """Strip a text and make its minus sign a hyphen, as the other functions on text here expect."""
    return raw.strip().replace("\N{MINUS SIGN}", "-")


def is_blank(text: str) -> bool:
    """Tell whether a text stands for a missing value, or is a spreadsheet's error."""
    return match_key(text) in MISSING or _SPREADSHEET_ERROR.fullmatch(text) is not None


def decimal_marks(text: str) -> list[str]:
    """List the decimal marks under which the text is a number, the point first.

    >>> [decimal_marks(text) for text in ("2,1", "1,234", "1,234.5", "high")]
    [[','], ['.', ','], ['.'], []]
    """
    return [mark for mark, number in _NUMBERS.items() if number.fullmatch(text.rstrip("% "))]


def comma_in_doubt(text: str) -> bool:
    """Tell whether the text is a number whose comma may mark decimals or thousands, as in 1,234."""
    return "," in text and len(decimal_marks(text)) > 1


def plain_number(text: str, mark: str) -> str:
    """Rewrite a number that has this decimal mark so that `float` can read it. A percent sign is dropped."""
    return text.rstrip("% ").translate(_TO_PLAIN[mark])
