"""The reports of ``derive sweep`` and ``derive optimize``."""

import json
from collections.abc import Iterator, Sequence
from itertools import chain
from math import prod

import numpy as np
import sympy as sp

from derive.base.errors import InputError
from derive.base.progress import Progress
from derive.domains.parameters import shown
from derive.rendering.formats import as_csv, as_json, markdown_table, text_table
from derive.studies.optimum import Optimum
from derive.studies.sweep import Sweep

_ROWS_AT_ONCE, _MOST_ROWS_IN_A_TABLE = 20_000, 100_000


def _parts(found: Sweep, progress: Progress) -> Iterator[list[tuple[str, ...]]]:
    """The rows, a part at a time: millions of them would not fit in memory as text."""
    shape = tuple(map(len, found.axes.values()))
    for start in range(0, count := prod(shape), _ROWS_AT_ONCE):
        progress(start, count)
        where = np.unravel_index(np.arange(start, min(start + _ROWS_AT_ONCE, count)), shape)
        places = [
            [repr(x).removesuffix(".0") for x in axis[positions].tolist()]
            for axis, positions in zip(found.axes.values(), where, strict=True)
        ]
        values = [
            ["" if x != x else f"{x:.{found.digits}g}" for x in column[where].tolist()]
            for column in found.values.values()
        ]
        yield list(zip(*places, *values, strict=True))
    progress(1, 1)


def _json(found: Sweep, header: Sequence[str], progress: Progress) -> Iterator[str]:
    given = {name: value for name, value in found.model.parameters.items() if value is not None}
    opening = as_json(
        {"model": found.model.name, "parameters": given, "certain": found.certain, "rows": []}
    )
    yield opening.removesuffix("]\n}")
    for number, part in enumerate(_parts(found, progress)):
        rows = (
            json.dumps({k: cell or None for k, cell in zip(header, row, strict=True)})
            for row in part
        )
        yield "," * bool(number) + ",".join(f"\n    {row}" for row in rows)
    yield "\n  ]\n}\n"


def render_sweep(found: Sweep, output_format: str, progress: Progress) -> str | Iterator[str]:
    header = (*found.axes, *found.values)
    if output_format == "json":
        return _json(found, header, progress)
    if output_format == "csv":
        # Only the header can hold a comma or a user's text.
        parts = ("".join(f"{','.join(row)}\n" for row in part) for part in _parts(found, progress))
        return chain([as_csv(header, [])], parts)
    if prod(map(len, found.axes.values())) > _MOST_ROWS_IN_A_TABLE:
        raise InputError(f"a table has at most {_MOST_ROWS_IN_A_TABLE:,} rows; choose CSV or JSON")
    rows = list(chain.from_iterable(_parts(found, progress)))
    return text_table([header, *rows]) if output_format == "text" else markdown_table(header, rows)


def render_optimum(model: str, found: Optimum, objective: str, output_format: str) -> str:
    value, measures = (
        shown(sp.Rational(found.value)),
        {name: str(x) for name, x in found.measures.items()},
    )
    if output_format == "json":
        return as_json(
            {
                "model": model,
                "optimum": {found.parameter: value},
                "objective": str(found.objective),
                "measures": measures,
                "certain": found.certain,
            }
        )
    rows = list(({objective.strip(): str(found.objective)} | measures).items())
    rows = [(found.parameter, value), *(row for row in rows if row[0] != found.parameter)]
    if output_format == "text":
        return text_table([(name, f"= {number}") for name, number in rows])
    return (as_csv if output_format == "csv" else markdown_table)(("name", "value"), rows)
