"""Keeps users' text from being run as a formula when a spreadsheet opens a CSV file."""

import re

# A spreadsheet may take any of these four characters to end a cell, depending on its language.
_STARTS_A_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?")


def as_plain_text(cell: str) -> str:
    """Put an apostrophe before anything in a cell that a spreadsheet would take for a formula.

    >>> as_plain_text("=1+1"), as_plain_text("a;@b"), as_plain_text("step-down"), as_plain_text("-2")
    ("'=1+1", "a;'@b", 'step-down', '-2')
    """
    return cell if _NEGATIVE_NUMBER.fullmatch(cell) else _STARTS_A_FORMULA.sub(r"\1'", cell)
