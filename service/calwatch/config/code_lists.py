"""Lists of codes: written out, or kept in a CSV file or a FHIR ValueSet."""

import csv
import io
import json
import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo

from calwatch.config.values import Name, Section

_DELIMITERS = ",;\t|"
# What a spreadsheet makes of a long numeric code, such as 1.23457E+11.
_ROUNDED = re.compile(r"\d(\.\d+)?E\+\d+", re.IGNORECASE)


def _number_as_text(value: object) -> object:
    """Take a whole number for a code. A decimal is refused, since 250.10 has by now become 250.1."""
    if isinstance(value, bool | float):
        raise ValueError("put this code in quotes: YAML has read it as a decimal number or as true or false")
    return str(value) if isinstance(value, int) else value


Code = Annotated[Name, BeforeValidator(_number_as_text)]


class CodeFile(Section):
    """Stands for the codes that a file holds when the configuration is read."""

    file: Path
    """A CSV file with a header, or a ValueSet as JSON. A relative path starts beside the configuration."""
    column: Name = "code"
    """The column of a CSV file."""


def _with_files_read(entries: object, info: ValidationInfo) -> object:
    """Replace each `{file: NAME}` in a list of codes by the codes in that file."""
    if isinstance(entries, dict):
        entries = [entries]
    if not isinstance(entries, list | tuple):
        return entries
    folder = (info.context or {}).get("folder", Path())
    codes: list[object] = []
    for entry in entries:
        if isinstance(entry, dict):
            codes += _read(CodeFile.model_validate(entry), folder)
        else:
            codes.append(entry)
    return codes


Codes = Annotated[
    tuple[Code, ...],
    BeforeValidator(_with_files_read, json_schema_input_type=tuple[Code | CodeFile, ...] | CodeFile),
]


def _read(source: CodeFile, folder: Path) -> list[str]:
    """Read a file's distinct codes, in order. Raises a `ValueError` that names the file."""
    try:
        raw = (folder / source.file).read_bytes()
        encoding = "utf-16" if raw.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig"
        text = raw.decode(encoding, "replace")
        is_json = text.lstrip().startswith("{")
        codes = _of_value_set(json.loads(text)) if is_json else _of_table(text, source.column)
    except OSError as error:
        raise ValueError(f"{source.file}: cannot read the file: {error.strerror}") from None
    except (json.JSONDecodeError, csv.Error, AttributeError, KeyError, TypeError, RecursionError):
        raise ValueError(f"{source.file}: not a CSV file or a FHIR ValueSet in JSON") from None
    except ValueError as error:
        raise ValueError(f"{source.file}: {error}") from None
    if not codes:
        raise ValueError(f"{source.file}: the file holds no code")
    if any("\N{REPLACEMENT CHARACTER}" in code for code in codes):
        raise ValueError(f"{source.file}: a code is not UTF-8 text; save the file as UTF-8")
    return list(dict.fromkeys(codes))


def _of_table(text: str, column: str) -> list[str]:
    """Read one column of a CSV file, with the first delimiter under which the header has that column."""
    for delimiter in _DELIMITERS:
        rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
        header = [cell.strip().casefold() for cell in next(rows, [])]
        if column.casefold() in header:
            place = header.index(column.casefold())
            cells = (row[place].strip() for row in rows if place < len(row))
            codes = [cell for cell in cells if cell]
            if any(map(_ROUNDED.fullmatch, codes)):
                raise ValueError("a code has an exponent, so a spreadsheet has dropped digits of it")
            return codes
    raise ValueError(f"its first line has no column {column}: name the right one as column")


def _of_value_set(document: dict[str, Any]) -> list[str]:
    """Read the codes of a FHIR ValueSet from its expansion, or else from the concepts that it lists."""
    if document.get("resourceType") != "ValueSet":
        raise ValueError("not a FHIR ValueSet")
    if expansion := document.get("expansion"):
        entries = list(_nested(expansion))
        if expansion.get("offset") or expansion.get("total", 0) > len(entries):
            raise ValueError("it holds only one page of the expansion")
        return [str(entry["code"]) for entry in entries if "code" in entry]
    compose = document.get("compose", {})
    included = _enumerated(compose.get("include", []))
    excluded = _enumerated(compose.get("exclude", []))
    return [code for _, code in sorted(included - excluded)]


def _nested(parent: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield the entries of an expansion, at every depth."""
    for entry in parent.get("contains", []):
        yield entry
        yield from _nested(entry)


def _enumerated(rules: list[dict[str, Any]]) -> set[tuple[str, str]]:
    """Return the system and code of each concept that a ValueSet's `include` or `exclude` lists."""
    if any("concept" not in rule or "valueSet" in rule for rule in rules):
        raise ValueError("it chooses codes by a rule: save its expansion, which a terminology server gives")
    return {(str(rule.get("system")), str(concept["code"])) for rule in rules for concept in rule["concept"]}
