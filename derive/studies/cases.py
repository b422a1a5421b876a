"""A table with one case a row, whose columns are named after parameters."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np

from derive.base.cells import normalized, read_column
from derive.base.errors import InputError, located, quoted
from derive.base.notes import tell
from derive.base.progress import report, reporting_to
from derive.base.table_file import (
    MOST_HEADING_ROWS,
    column_of,
    is_of_units,
    require_data,
    rows_in,
    table_text,
)
from derive.domains.parameters import Value
from derive.formulas.model import Model
from derive.notation.names import canonical

Found = TypeVar("Found")


@dataclass(frozen=True)
class Cases:
    """``text`` has every column as it was written, and ``numbers`` those that are parameters."""

    name: str
    lines: list[int]
    text: dict[str, list[str]]
    numbers: dict[str, Any]

    def place(self, row: int) -> str:
        return f"{self.name}: line {self.lines[row]}"


def _parameter(heading: str, names: Collection[str]) -> str | None:
    """In another letter case only if that is clear, as n is not N."""
    if (own := canonical(normalized(heading))) in names:
        return own
    alike = [x for x in names if x.lower() == canonical(own.lower()).lower()]
    return alike[0] if len(alike) == 1 else None


def _floats(cells: list[str], lines: list[int]) -> tuple[Any, bool]:
    bare = [cell.rstrip(" %") for cell in cells]
    values, in_seconds = read_column(bare, lines)
    written = (
        f"{digits}e{-places - 2 * ('%' in cell)}"
        for (digits, places), cell in zip(values, cells, strict=True)
    )
    return np.fromiter(map(float, written), float, len(cells)), in_seconds


def read_cases(name: str, parameters: Collection[str]) -> Cases:
    with located(name):
        rows = rows_in(table_text(name))
        found = [
            [_parameter(x, parameters) for x in cells] for _, cells in rows[:MOST_HEADING_ROWS]
        ]
        if not any(map(any, found)):
            first = f"; line {rows[0][0]} holds {quoted(','.join(rows[0][1]))}" if rows else ""
            raise InputError(
                f"no column is named after a parameter ({', '.join(parameters)}){first}"
            )
        head = max(range(len(found)), key=lambda i: sum(map(bool, found[i])))
        labels, body = [x.strip() for x in rows[head][1]], rows[head + 1 :]
        body = body[bool(body) and is_of_units(body[0][1]) :]
        if not body:
            raise InputError("the table has no rows")
        require_data(body, len(labels))
        text, numbers = {}, {}
        for position, (label, parameter) in enumerate(zip(labels, found[head], strict=True)):
            cells, lines = column_of(body, position)
            if (label := label or f"column {position + 1}") in text or parameter in numbers:
                raise InputError(f"two columns are named {quoted(label)}")
            if labels[position] or any(cells):
                text[label] = cells
            if parameter is not None:
                with located(f"column {parameter}"):
                    numbers[parameter], in_seconds = _floats(cells, lines)
                mean = f"{numbers[parameter].mean():.6g}{' seconds' * in_seconds}"
                tell(
                    f"Read {len(cells):,} values of {parameter} from the column {quoted(label)} of {name}; their mean is {mean}."
                )
    return Cases(name, lines, text, numbers)


def each_case(
    table: str,
    load: Callable[[Mapping[str, Value]], Model],
    values: Mapping[str, Value],
    chosen: str,
    work: Callable[[Model], Found],
) -> tuple[Cases, list[Found]]:
    """Does the work on the model of each row, and once for rows that are alike."""
    free = [
        name
        for name, x in load(values).parameters.items()
        if x is None and name != canonical(chosen)
    ]
    cases, found = read_cases(table, [*free, *values, "rho"]), []
    if twice := cases.numbers.keys() & values.keys():
        raise InputError(f"{min(twice)} is given twice: in the table, and in the command")

    @cache
    def solved(*numbers: float) -> Found:
        written = (repr(x).removesuffix(".0") for x in numbers)
        with reporting_to(lambda done, total: None):
            return work(load({**values, **dict(zip(cases.numbers, written, strict=True))}))

    for row, numbers in enumerate(zip(*(x.tolist() for x in cases.numbers.values()), strict=True)):
        report(row, len(cases.lines))
        with located(cases.place(row)):
            found.append(solved(*numbers))
    report(1, 1)
    return cases, found
