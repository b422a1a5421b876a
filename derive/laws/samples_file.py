"""Reads one column of measured times from a delimited text file, as people save such files."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

from flint import fmpq

from derive.base.errors import InputError, located, quoted, unknown
from derive.base.text_file import read_text, resolved
from numeric.renewal.laws import Empirical

MOST_ROWS = 2_000_000
_LARGEST_FILE_BYTES = 400_000_000
_MOST_DECIMALS = 60
_MOST_HEADING_ROWS = 10
_ROWS_LOOKED_AT = 200

_NUMBER = re.compile(
    r"([+-]?)(?=[.,]?[0-9])([0-9]{0,60})(?:([.,])([0-9]{0,60}))?(?:[eE]([+-]?[0-9]{1,3}))?"
)
_MAYBE_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}|[0-9]{1,3}")
# A number, or what stands where one was meant to.
_LIKE_A_VALUE = re.compile(
    r"[-+<>~]?[.,]?[0-9]\S*( ?[a-z]{1,3})?|.*[0-9][.,][0-9]+|nan|n/?a|null|none|-?inf(inity)?|[-?]|#[a-z/0]+[!?]?",
    flags=re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[mμun]?s|secs?|seconds|mins?|minutes|h|hours|days", flags=re.IGNORECASE
)
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}


Row = tuple[int, list[str]]


def read_samples(name: str, column: str | None) -> Empirical:
    with located(name):
        return _parsed(read_text(resolved(name), _LARGEST_FILE_BYTES, or_latin=True), column)


@lru_cache(maxsize=1)
def _parsed(text: str, column: str | None) -> Empirical:
    lines = unicodedata.normalize("NFKC", text).replace("−", "-").split("\n")
    stated = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], flags=re.IGNORECASE)
    if stated:
        lines[0] = ""
    delimiter = stated[1] if stated else _delimiter(lines)
    try:
        layout = _layout(list(islice(_rows(lines, delimiter), _ROWS_LOOKED_AT)), column)
        return _numbers([row for row in _rows(lines, delimiter) if row[0] >= layout.start], layout)
    except csv.Error as error:
        raise InputError(f"this is not a table of text: {error}") from None


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    """With their line numbers; blank rows and # comments are left out."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    count = 0
    for cells in reader:
        if "".join(cells).strip() and not cells[0].startswith("# "):
            if (count := count + 1) > MOST_ROWS:
                raise InputError(f"the file has more than the limit of {MOST_ROWS:,} rows")
            yield reader.line_num, cells


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def _delimiter(lines: list[str]) -> str:
    filled = list(
        islice((line.strip(" ") for line in lines if line.strip(" \t,;|")), _ROWS_LOOKED_AT)
    )
    bare = [re.sub(r'"[^"]*"', "", line) for line in filled]
    body = bare[len(bare) // 2 :]
    for mark in "\t;|":
        if body and all(mark in line for line in body):
            return mark
    start = next((i for i, line in enumerate(filled) if re.fullmatch(r"[0-9,.eE+-]+", line)), None)
    if (
        start is None
        or not all(map(_is_number, bare[start:]))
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


@dataclass(frozen=True)
class _Layout:
    start: int  # the first line of data
    position: int
    width: int


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _headings(rows: list[Row], numeric: set[int]) -> tuple[list[str], int]:
    """The columns' names, and how many rows come before the data.

    A spoilt first value must not pass for a heading, so the names are the first row that can be.
    """
    body = rows[len(rows) // 2 :]
    width = min(_filled(cells) for _, cells in body)
    for place, (line, cells) in enumerate(rows[:_MOST_HEADING_ROWS]):
        own = [cells[i].strip() if i < len(cells) else "" for i in sorted(numeric)]
        if any(_LIKE_A_VALUE.fullmatch(cell) for cell in own) and (
            _filled(cells) > 1 or width == 1
        ):
            return [], place
        after, following = rows[place + 1] if place + 1 < len(rows) else (0, [""])
        if width > 1:
            is_title = _filled(cells) < width - (not cells[0].strip()) or (
                _filled(cells) == 1 and bool(cells[0].strip())
            )
        else:
            is_set_apart = after > line + 1 or " " in "".join(cells).strip() or _filled(cells) > 1
            is_title = is_set_apart and not any(
                _LIKE_A_VALUE.fullmatch(cell.strip()) for cell in following
            )
        if not is_title:
            has_units = all(
                _UNIT.fullmatch(following[i].strip()) for i in numeric if i < len(following)
            )
            return [cell.strip() for cell in cells], place + 1 + has_units
    return [], 0


def _layout(rows: list[Row], column: str | None) -> _Layout:
    counts = Counter(
        i for _, cells in rows[len(rows) // 2 :] for i, cell in enumerate(cells) if _is_number(cell)
    )
    numeric = {i for i, count in counts.items() if 2 * count > max(counts.values())}
    names, first = _headings(rows, numeric) if numeric else ([], len(rows))
    if first >= len(rows):
        line, cells = rows[min(1, len(rows) - 1)] if rows else (0, [])
        hint = f"; line {line} holds {quoted(','.join(cells))}" if rows else ""
        raise InputError(f"no column of numbers was found{hint}")
    width = max(len(names), len(rows[first][1]))
    labels = [
        names[i] if i < len(names) and names[i] else str(i + 1)
        for i in range(max(width, *numeric) + 1)
    ]
    if column is None:
        # An index column that a data frame wrote has no name.
        found = sorted({i for i in numeric if i or names[:1] != [""]} or numeric)
        if len(found) > 1:
            choices = ", ".join(labels[i] for i in found)[:200]
            raise InputError(
                f"several columns hold numbers ({choices}); choose one, "
                f'as in samples("times.csv", "{labels[found[-1]][:40]}")'
            )
    else:
        wanted = unicodedata.normalize("NFKC", column).strip().casefold()
        found = [i for i in range(width) if labels[i].casefold() == wanted]
        found = found or [i for i in range(width) if str(i + 1) == wanted]
        if not found:
            raise unknown("column", column, labels[:width])
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {quoted(column)}")
    return _Layout(rows[first][0], found[0], width)


def _numbers(rows: list[Row], layout: _Layout) -> Empirical:
    digits, decimals, marks = [], [], {}
    may_be_thousands = True
    for line, cells in rows:
        cell = cells[layout.position].strip() if layout.position < len(cells) else ""
        if len(cells) > layout.width and "".join(cells[layout.width :]).strip():
            raise InputError(f"line {line} has more columns than the rows before it")
        if cells[0].strip(" :").lower() in _SUMMARIES:
            raise InputError(
                f"line {line} is a summary ({cells[0].strip()}), not a measurement; remove it"
            )
        if (match := _NUMBER.fullmatch(cell)) is None:
            raise InputError(
                f"line {line}: {quoted(cell) if cell else 'an empty cell'} is not a number"
            )
        minus, whole, mark, fraction, exponent = match.groups("")
        digits.append(int(whole + fraction))
        decimals.append(len(fraction) - int(exponent or 0))
        if minus == "-" and digits[-1]:
            raise InputError(f"line {line}: {cell} is negative")
        if abs(decimals[-1]) > _MOST_DECIMALS:
            raise InputError(
                f"line {line}: {cell} is beyond the limit of {_MOST_DECIMALS} decimal places"
            )
        marks[mark] = line
        may_be_thousands = may_be_thousands and bool(_MAYBE_THOUSANDS.fullmatch(cell))
    if "," in marks and "." in marks:
        raise InputError(f"line {marks[',']} has a decimal comma, but line {marks['.']} a point")
    if "," in marks and "" in marks and may_be_thousands:
        raise InputError(
            f"line {marks[',']}: its comma may mark decimals or thousands; use a point, or no comma"
        )
    if not any(digits):
        raise InputError("the column holds no positive number")
    finest = max(decimals)
    scales = {count: 10 ** (finest - count) for count in set(decimals)}
    multiples = [value * scales[count] for value, count in zip(digits, decimals, strict=True)]
    return Empirical(multiples, fmpq(10) ** -finest)
