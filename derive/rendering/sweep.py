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
from derive.studies.cases import Cases
from derive.studies.optimum import Optimum
from derive.studies.sweep import Sweep

_ROWS_AT_ONCE, _MOST_ROWS_IN_A_TABLE = 20_000, 100_000


def _parts(found: Sweep, progress: Progress) -> Iterator[list[tuple[str, ...]]]:
    """The rows, a part at a time: millions of them would not fit in memory as text."""
    shape, text = found.shape, found.cases.text if found.cases else {}
    for start in range(0, count := prod(shape), _ROWS_AT_ONCE):
        progress(start, count)
        where = np.unravel_index(np.arange(start, min(start + _ROWS_AT_ONCE, count)), shape)
        places = [
            [repr(x).removesuffix(".0") for x in axis[positions].tolist()]
            for axis, positions in zip(found.axes.values(), where[bool(text) :], strict=True)
        ]
        values = [
            ["" if x != x else f"{x:.{found.digits}g}" for x in column[where].tolist()]
            for column in found.values.values()
        ]
        passed = [[column[row] for row in where[0].tolist()] for column in text.values()]
        yield list(zip(*passed, *places, *values, strict=True))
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
    header = (*(found.cases.text if found.cases else ()), *found.axes, *found.values)
    if len(set(header)) < len(header):
        raise InputError("a column of the table has the name of a measure; rename it")
    if output_format == "json":
        return _json(found, header, progress)
    if output_format == "csv" and found.cases:
        return chain(
            [as_csv(header, [])], (as_csv(part[0], part[1:]) for part in _parts(found, progress))
        )
    if output_format == "csv":
        # Only the header can hold a comma or a user's text.
        parts = ("".join(f"{','.join(row)}\n" for row in part) for part in _parts(found, progress))
        return chain([as_csv(header, [])], parts)
    if prod(found.shape) > _MOST_ROWS_IN_A_TABLE:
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


def render_optima(
    cases: Cases, optima: Sequence[Optimum], objective: str, output_format: str
) -> str:
    """One row for each case, which is passed through."""
    first = optima[0]
    columns: dict[str, list[str]] = {first.parameter: [shown(sp.Rational(x.value)) for x in optima]}
    columns.setdefault(objective.strip(), [str(x.objective) for x in optima])
    columns |= {name: [str(x.measures.get(name, "")) for x in optima] for name in first.measures}
    if columns.keys() & cases.text.keys():
        raise InputError(
            f"the table already has a column {min(columns.keys() & cases.text.keys())}; rename it"
        )
    header, rows = (
        [*cases.text, *columns],
        list(zip(*cases.text.values(), *columns.values(), strict=True)),
    )
    if output_format == "json":
        entries = [dict(zip(header, row, strict=True)) for row in rows]
        return as_json({"certain": all(x.certain for x in optima), "rows": entries})
    if output_format == "text":
        return text_table([header, *rows])
    return (as_csv if output_format == "csv" else markdown_table)(header, rows)
