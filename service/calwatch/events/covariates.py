"""How a covariate's value is read, whether it came in a file or on a topic."""

import math
import re

from calwatch.events.inputs import MAX_TEXT, match_key

Value = float | str

NULLS = frozenset({"", "null", "\\n"})
MISSING = NULLS | {"na", "n/a", "#n/a", "nan", "nat", "<na>", "."}

_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+)(?:[{mark}]\d+)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_TO_PLAIN = {".": str.maketrans("", "", "," + _SPACES), ",": str.maketrans(",", ".", "." + _SPACES)}
_BOUND = re.compile(r"(?P<sign>[<>]=?|[≤≥])? ?(?P<number>-?\d{1,15}(?P<fraction>\.\d{1,15})?) ?(?P<plus>\+)?")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#{3,}")


def covariate_value(raw: object) -> Value | None:
    """A number, a category in lower case, or None for missing.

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
            if comma_in_doubt(text) or not (marks := decimal_marks(text)):
                return None if is_blank(text) else key
            raw = float(plain_number(text, marks[0]))
    if isinstance(raw, int | float) and abs(raw) < 1e100 and math.isfinite(raw):
        return float(raw) + 0.0
    return None


def as_number(value: Value | None) -> float | None:
    """A number, or the nearest one that a bound allows: de-identified data give the oldest as >89.

    >>> [as_number(value) for value in (70.0, "> 89", "90+", "<18", "high")]
    [70.0, 90.0, 90.0, 17.0, None]
    """
    if not isinstance(value, str):
        return value
    if not (match := _BOUND.fullmatch(value)) or bool(match["sign"]) == bool(match["plus"]):
        return None
    number, side = float(match["number"]), {">": 1, "<": -1}.get(match["sign"], 0)
    if side and (match["fraction"] or abs(number) <= 1):
        return math.nextafter(number, side * math.inf)
    return number + side


def tidied(raw: str) -> str:
    """The form of a text that the functions below take."""
    return raw.strip().replace("\N{MINUS SIGN}", "-")


def is_blank(text: str) -> bool:
    return match_key(text) in MISSING or _SPREADSHEET_ERROR.fullmatch(text) is not None


def decimal_marks(text: str) -> list[str]:
    """The marks with which the text is a number, the point first.

    >>> [decimal_marks(text) for text in ("2,1", "1,234", "1,234.5", "high")]
    [[','], ['.', ','], ['.'], []]
    """
    return [mark for mark, number in _NUMBERS.items() if number.fullmatch(text.rstrip("% "))]


def comma_in_doubt(text: str) -> bool:
    """Whether its comma may mark decimals or thousands, as in 1,234."""
    return "," in text and len(decimal_marks(text)) > 1


def plain_number(text: str, mark: str) -> str:
    """A number that has this decimal mark, as `float` reads it."""
    return text.rstrip("% ").translate(_TO_PLAIN[mark])
