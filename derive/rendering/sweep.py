"""The reports of ``derive sweep`` and ``derive optimize``."""

from collections.abc import Iterator
from itertools import product

import sympy as sp

from derive.core.parameters import shown
from derive.deciding.optimum import Optimum
from derive.deciding.sweep import Sweep
from derive.rendering.formats import as_csv, as_json, markdown_table, text_table


def _rows(found: Sweep) -> Iterator[tuple[str, ...]]:
    places = product(
        *([repr(x).removesuffix(".0") for x in axis.tolist()] for axis in found.axes.values())
    )
    columns = (
        ("" if x != x else f"{x:.{found.digits}g}" for x in values.ravel().tolist())
        for values in found.values.values()
    )
    return ((*place, *values) for place, *values in zip(places, *columns, strict=True))


def render_sweep(found: Sweep, output_format: str) -> str:
    header = (*found.axes, *found.values)
    if output_format == "json":
        given = {name: value for name, value in found.model.parameters.items() if value is not None}
        rows = [
            {key: cell or None for key, cell in zip(header, row, strict=True)}
            for row in _rows(found)
        ]
        return as_json({"model": found.model.name, "parameters": given, "rows": rows})
    if output_format == "text":
        return text_table([header, *_rows(found)])
    return (as_csv if output_format == "csv" else markdown_table)(header, _rows(found))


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
            }
        )
    rows = list(({objective.strip(): str(found.objective)} | measures).items())
    rows = [(found.parameter, value), *(row for row in rows if row[0] != found.parameter)]
    if output_format == "text":
        return text_table([(name, f"= {number}") for name, number in rows])
    return (as_csv if output_format == "csv" else markdown_table)(("name", "value"), rows)
