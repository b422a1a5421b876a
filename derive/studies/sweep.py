"""Evaluates measures over a grid of parameter values."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from derive.base.errors import InputError, located, quoted, unknown
from derive.base.limits import MOST_SWEPT_POINTS
from derive.base.progress import Progress
from derive.formulas.binding import by_canonical_name
from derive.formulas.formula import result_of
from derive.formulas.model import Model
from derive.formulas.result import Result
from derive.notation.reader import read_expression

_FIRST_BLOCK, _LARGEST_BLOCK = 64, 262_144


def is_range(text: str) -> bool:
    return (
        ":" in text
        and not any(mark in text for mark in "{\"'")
        and not text.lstrip().startswith("samples")
    )


def read_range(text: str) -> Any:
    """start:stop:count, or start:stop for the whole numbers between. Both ends are included."""
    parts = [read_expression(part, {}) for part in text.split(":")]
    if len(parts) == 2 and all(part.is_Integer for part in parts):
        parts.append(abs(parts[1] - parts[0]) + 1)
    if len(parts) != 3 or not parts[2].is_Integer or parts[2] < 1:
        raise InputError(f"expected start:stop:count with a whole count, not {quoted(text)}")
    if parts[2] > MOST_SWEPT_POINTS:
        raise InputError(f"a sweep may have at most {MOST_SWEPT_POINTS:,} points")
    if not all(end.is_comparable and (end == 0 or 1e-300 < abs(end) < 1e300) for end in parts[:2]):
        raise InputError("the ends of a range must be numbers that fit in doubles")
    values = np.linspace(float(parts[0]), float(parts[1]), int(parts[2]))
    # A point means the decimal that it prints as, so 0.3 must not become 0.30000000000000004.
    places = 14 - int(np.floor(np.log10(max(abs(values).max(), 1e-280))))
    rounded = np.round(values, places) if 0 <= places <= 22 else values
    rounded[[0, -1]] = values[[0, -1]]
    return rounded


@dataclass(frozen=True)
class Sweep:
    """Each of ``values`` has one axis for each of ``axes``, in their order."""

    model: Model
    axes: dict[str, Any]
    results: dict[str, Result]
    values: dict[str, Any]
    digits: int

    @property
    def certain(self) -> bool:
        return all(result.is_certain for result in self.results.values())


def _blocks(count: int) -> Iterator[slice]:
    """They grow, so that a slow formula shows progress early and a fast one loses no time."""
    start, size = 0, _FIRST_BLOCK
    while start < count:
        yield slice(start, start + size)
        start, size = start + size, min(2 * size, max(_FIRST_BLOCK, count // 50), _LARGEST_BLOCK)


def sweep(
    model: Model,
    ranges: Mapping[str, str],
    measures: Sequence[str],
    invalid: str,
    digits: int,
    progress: Progress,
) -> Sweep:
    if not ranges or not measures:
        raise InputError("a sweep needs a range, such as lam=0.1:0.9:50, and a measure after -m")
    axes = {}
    for name, text in by_canonical_name(ranges).items():
        with located(name):
            axes[name] = read_range(str(text))
    if (count := prod(map(len, axes.values()))) > MOST_SWEPT_POINTS:
        raise InputError(f"a sweep may have at most {MOST_SWEPT_POINTS:,} points, not {count:,}")
    formulas = {key: model[key] for key in measures}
    results = {key: result_of(formula) for key, formula in formulas.items()}
    known = {key: [p.name for p in result.domain.parameters] for key, result in results.items()}
    if wrong := axes.keys() - {name for names in known.values() for name in names}:
        raise unknown("parameter", min(wrong), next(iter(known.values())))
    mesh = np.meshgrid(*axes.values(), indexing="ij")
    grid = {name: axis.ravel() for name, axis in zip(axes, mesh, strict=True)}
    values = {}
    for done, (key, formula) in enumerate(formulas.items()):
        names = [name for name in axes if name in known[key]]
        function, column = formula.compile(*names, digits=digits, invalid=invalid), np.empty(count)
        for block in _blocks(count):
            progress(done * count + block.start, len(formulas) * count)
            column[block] = function(*(grid[name][block] for name in names))
        values[key] = column.reshape(tuple(map(len, axes.values())))
    progress(1, 1)
    return Sweep(model, axes, results, values, digits)
