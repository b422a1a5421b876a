"""Splits a delimited text file into rows, as people save such files."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from derive.base.cells import is_number
from derive.base.errors import InputError, quoted
from derive.base.text_file import read_text, resolved

MOST_ROWS, MOST_HEADING_ROWS, ROWS_LOOKED_AT = 2_000_000, 10, 200
_LARGEST_FILE_BYTES = 400_000_000
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}
_UNIT = re.compile(
    r"[(\[].*[)\]]|(1?/|per )?([mμµun]?s|secs?|seconds?|mins?|minutes?|h|hours?|days?)|(hh?:)?mm?:ss",
    flags=re.IGNORECASE,
)

# With its line number.
Row = tuple[int, list[str]]


def table_text(name: str) -> str:
    return read_text(resolved(name), _LARGEST_FILE_BYTES, or_latin=True)


def rows_in(text: str) -> list[Row]:
    """Blank rows and # comments are left out."""
    if text.startswith(("PK\x03\x04", "ÐÏ\x11à")):
        raise InputError("this is a spreadsheet; save it as CSV")
    lines = text.split("\n")
    if stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], flags=re.IGNORECASE):
        lines[0] = ""
    return list(_rows(lines, stated[1] if stated else _delimiter(lines)))


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    own = (
        ""
        if line.startswith("# ")
        else re.sub(r'" +(?=[,;|\t]|$)', '"', line) + "\n"
        if '"' in line
        else line + "\n"
        for line in lines
    )
    reader, count, last = (
        csv.reader(own, delimiter=delimiter, skipinitialspace=True, strict=True),
        0,
        0,
    )
    try:
        for cells in reader:
            first, last = last + 1, reader.line_num
            # Two stray quotes would swallow the rows between them.
            if last > first and any(
                line.count(delimiter) >= max(len(cells) - 1, 1)
                for cell in cells
                for line in cell.split("\n")[1:]
            ):
                raise csv.Error(first)
            if "".join(cells).strip():
                if (count := count + 1) > MOST_ROWS:
                    raise InputError(f"the file has more than the limit of {MOST_ROWS:,} rows")
                yield first, cells
    except csv.Error as error:
        line = error.args[0] if isinstance(error.args[0], int) else last + 1
        if '"' not in lines[line - 1]:
            raise InputError(f"line {line}: this is not a table of text: {error}") from None
        raise InputError(f"line {line}: a quote is not closed where its cell ends") from None


def is_of_units(cells: list[str]) -> bool:
    """A row under the names. A dash stands for no unit, but a lone one for a missing value."""
    own = [cell.strip() for cell in cells if cell.strip(" -–")]
    return (bool(own) or len(cells) > 1) and all(map(_UNIT.fullmatch, own))


def require_data(rows: list[Row], width: int) -> None:
    for line, cells in rows:
        if len(cells) > width and "".join(cells[width:]).strip():
            raise InputError(f"line {line} has more columns than the rows before it")
        if cells[0].strip(" :").lower() in _SUMMARIES:
            raise InputError(
                f"line {line} is a summary ({cells[0].strip()}), not a measurement; remove it"
            )


def column_of(rows: list[Row], position: int) -> tuple[list[str], list[int]]:
    return [cells[position] if position < len(cells) else "" for _, cells in rows], [
        line for line, _ in rows
    ]


def _delimiter(lines: list[str]) -> str:
    filled = list(
        islice((line.strip(" ") for line in lines if line.strip(" \t,;|")), ROWS_LOOKED_AT)
    )
    bare = [re.sub(r'"[^"]*"', "", line) for line in filled]
    body = bare[len(bare) // 2 :]
    for mark in "\t;|":
        if body and all(mark in line for line in body):
            return mark
    start = next((i for i, line in enumerate(filled) if re.fullmatch(r"[0-9,.eE+-]+", line)), None)
    if (
        start is None
        or not all(map(is_number, bare[start:]))
        or not any("," in line for line in bare[start:])
    ):
        return ","
    # Each row could be one number with a decimal comma, or two whole numbers.
    if all("," in line for line in bare[start:]):
        if start and "," in bare[start - 1]:
            return ","
        if not start and not any(re.match(r"0,|.*,0[0-9]", line) for line in bare[1:]):
            raise InputError(
                f"{quoted(filled[0])} may be one number with a decimal comma, or two columns; "
                "add a header row"
            )
    return ";"
