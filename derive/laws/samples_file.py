"""Reads one column of measured times from a table. It never guesses which."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from flint import fmpq

from derive.base.cells import is_duration, is_number, normalized, read_column
from derive.base.errors import InputError, located, quoted, unknown
from derive.base.table_file import (
    MOST_HEADING_ROWS,
    ROWS_LOOKED_AT,
    Row,
    column_of,
    is_of_units,
    require_data,
    rows_in,
    table_text,
)
from numeric.renewal.laws import Empirical

# A number, or what stands where one was meant to.
_LIKE_A_VALUE = re.compile(
    r"[-+<>~]?[.,]?[0-9]\S*( ?[a-z]{1,3})?|.*[0-9][.,][0-9]+|nan|n/?a|null|none|-?inf(inity)?|[-?]|#[a-z/0]+[!?]?",
    flags=re.IGNORECASE,
)
_IDENTIFIER = re.compile(
    r"(.*[ _-])?(id|no\.?|nr\.?|number|index|row|#)|.*[a-z](?-i:I[Dd])", flags=re.IGNORECASE
)
_DATE = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}\b.*")


@dataclass(frozen=True)
class Column:
    """``account`` says what was read."""

    data: Empirical
    account: str


def read_samples(name: str, column: str | None) -> Column:
    with located(name):
        data, label, in_seconds = _parsed(table_text(name), column)
    mean = f"{float(data.mean):.6g}{' seconds' * in_seconds}"
    return Column(
        data,
        f"Read {len(data.multiples):,} values from the column {label} of {name}; their mean is {mean}.",
    )


@lru_cache(maxsize=1)
def _parsed(text: str, column: str | None) -> tuple[Empirical, str, bool]:
    rows = rows_in(text)
    labels, first, position = _layout(rows[:ROWS_LOOKED_AT], column)
    require_data(rows := rows[first:], len(labels))
    cells, lines = column_of(rows, position)
    values, in_seconds = read_column(cells, lines)
    for (digits, _), cell, line in zip(values, cells, lines, strict=True):
        if digits < 0:
            raise InputError(f"line {line}: {cell.strip()} is negative")
    if not any(digits for digits, _ in values):
        raise InputError("the column holds no positive number")
    finest = max(counts := {places for _, places in values})
    scales = {places: 10 ** (finest - places) for places in counts}
    data = Empirical([digits * scales[places] for digits, places in values], fmpq(10) ** -finest)
    return (
        data,
        labels[position] if labels[position].isdigit() else quoted(labels[position]),
        in_seconds,
    )


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _headings(rows: list[Row], numeric: set[int]) -> tuple[list[str], int]:
    """The columns' names, and how many rows come before the data.

    A spoilt first value must not pass for a heading, so the names are the first row that can be.
    """
    body = rows[len(rows) // 2 :]
    width = min(_filled(cells) for _, cells in body)
    for place, (line, cells) in enumerate(rows[:MOST_HEADING_ROWS]):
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
            own = [following[i] for i in numeric if i < len(following)]
            has_units = is_of_units(following) or (bool(own) and all(is_of_units([x]) for x in own))
            return [cell.strip() for cell in cells], place + 1 + has_units
    return [], 0


def _layout(rows: list[Row], column: str | None) -> tuple[list[str], int, int]:
    """The columns' labels, how many rows come before the data, and the column to read."""
    body = rows[len(rows) // 2 :]
    counts = Counter(
        i
        for _, cells in body
        for i, cell in enumerate(cells)
        if is_number(cell) or is_duration(cell)
    )
    numeric = {i for i, count in counts.items() if 2 * count > max(counts.values())}
    names, first = _headings(rows, numeric) if numeric else ([], len(rows))
    if first >= len(rows):
        line, cells = rows[min(1, len(rows) - 1)] if rows else (0, [])
        hint = f"; line {line} holds {quoted(','.join(cells))}" if rows else ""
        raise InputError(f"no column of numbers was found{hint}")
    width = max(len(names), len(rows[first][1]), max(numeric) + 1)
    labels = [names[i] if i < len(names) and names[i] else str(i + 1) for i in range(width)]
    if column is None:
        # An index column that a data frame wrote has no name.
        return (
            labels,
            first,
            _only(rows[first:], labels, {i for i in numeric if i or names[:1] != [""]} or numeric),
        )
    wanted = normalized(column).casefold()
    found = [i for i in range(width) if normalized(labels[i]).casefold() == wanted]
    found = found or [i for i in range(width) if str(i + 1) == wanted]
    if not found:
        raise unknown("column", column, labels)
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are named {quoted(column)}")
    return labels, first, found[0]


def _only(rows: list[Row], labels: list[str], numeric: set[int]) -> int:
    """The one column that can be meant. Another whose cells start with digits may hold the times, in a form not read."""
    columns = [[x.strip() for x in column_of(rows, i)[0]] for i in range(len(labels))]
    rivals = {
        i
        for i, own in enumerate(columns)
        if labels[i] != "1" or not all(map(str.isdigit, own))
        if 4 * sum(x[:1].isdigit() and not _DATE.fullmatch(x) for x in own) > len(own)
    }
    found, (position, *_) = sorted(numeric | rivals), numeric
    advice = f'choose one, as in samples("times.csv", "{labels[found[-1]][:40]}")'
    if len(found) > 1:
        raise InputError(
            f"several columns hold numbers ({', '.join(labels[i] for i in found)[:200]}); {advice}"
        )
    own = columns[position]
    counts_up = (
        len(own) > 4
        and all(map(str.isdecimal, own))
        and all(int(b) == int(a) + 1 for a, b in pairwise(own))
    )
    if len(labels) > 1 and (counts_up or _IDENTIFIER.fullmatch(labels[position])):
        raise InputError(
            f"of the columns {', '.join(labels)[:200]}, only {labels[position]} holds numbers, "
            "and those look like labels; to read them, name it"
        )
    return position
