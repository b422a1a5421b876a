"""Evaluates measures over a grid of parameter values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np

from derive.base.errors import DeriveError, InputError, located, quoted, unknown
from derive.base.limits import MOST_SWEPT_POINTS
from derive.base.progress import Progress
from derive.chains.finding import LOADS, load_of
from derive.domains.domain import tell_what_is_assumed
from derive.formulas.binding import by_canonical_name
from derive.formulas.formula import Formula, result_of
from derive.formulas.model import Model, built, instance_of, with_values
from derive.formulas.result import Result
from derive.models.machine_repair import AmpleRepair, MachineRepair
from derive.notation.reader import read_expression
from derive.studies.cases import Cases, read_cases
from numeric.doubles.bridge import without_bounds

_FIRST_BLOCK, _LARGEST_BLOCK = 64, 262_144


def is_range(text: str) -> bool:
    return (
        (":" in text or ("," in text and "(" not in text and "[" not in text))
        and not any(mark in text for mark in "{\"'")
        and not text.lstrip().startswith("samples")
    )


def read_range(text: str) -> Any:
    """start:stop:count, or start:stop for the whole numbers between. Both ends are included. Commas join values and ranges."""
    if "," in text:
        return np.concatenate(
            [read_range(part if ":" in part else f"{part}:{part}:1") for part in text.split(",")]
        )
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
    """Each of ``values`` has an axis for the ``cases``, if there are any, and then one for each of ``axes``."""

    model: Model
    axes: dict[str, Any]
    results: dict[str, Result]
    values: dict[str, Any]
    digits: int
    cases: Cases | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return next(iter(self.values.values())).shape

    @property
    def certain(self) -> bool:
        return all(result.is_certain for result in self.results.values())


def _blocks(count: int) -> Iterator[slice]:
    """They grow, so that a slow formula shows progress early and a fast one loses no time."""
    start, size = 0, _FIRST_BLOCK
    while start < count:
        yield slice(start, start + size)
        start, size = start + size, min(2 * size, max(_FIRST_BLOCK, count // 50), _LARGEST_BLOCK)


def _rates_in(grid: dict[str, Any], model: Model) -> dict[str, Any]:
    """With lam in place of a load."""
    kind = next((x for x in LOADS if x in grid and x not in model.parameters), None)
    if kind is None or (load := load_of(model, kind)) is None:
        return grid
    symbols = {x.name: x for x in load.free_symbols}
    factor, power = load.as_coeff_exponent(symbols["lam"]) if "lam" in symbols else (load, 0)
    if power != 1 or "lam" in grid:
        raise InputError(f"{kind} takes the place of lam, so leave that out")
    if missing := symbols.keys() - {"lam", *grid}:
        raise InputError(f"a sweep over {kind} needs a value for {min(missing)}")
    others = sorted(factor.free_symbols, key=str)
    rates = grid[kind] / without_bounds(factor, others)(*(grid[x.name] for x in others))
    return {name: x for name, x in grid.items() if name != kind} | {"lam": rates}


def _groups(grid: dict[str, Any], model: Model, count: int) -> Iterator[tuple[Model, Any]]:
    """Rows with no arrivals, or with repairers to spare, need a variant of the model."""
    instance, fixed = instance_of(model), model.parameters
    is_idle = np.broadcast_to(grid.get("lam", 1) == 0, count)
    has_spare: Any = False
    if model.name == MachineRepair.name and grid.keys() & {"c", "N"}:
        sizes = [
            grid.get(x, int(text) if (text := fixed[x] or "").isdecimal() else np.nan) for x in "cN"
        ]
        has_spare = sizes[0] > sizes[1]
    for idle, spare in product((False, True), repeat=2):
        if (rows := np.flatnonzero((is_idle == idle) & (has_spare == spare))).size:
            own = model
            if idle or spare:
                values = {**instance.values, **({"lam": 0} if idle else {})}
                own = built(AmpleRepair, values) if spare else with_values(model, values)
                instance_of(own).arguments = instance.arguments
            yield own, rows


def _first_failure(function: Callable[[Any], Any], rows: Any) -> int:
    while len(rows) > 1:
        try:
            function(half := rows[: len(rows) // 2])
            rows = rows[len(half) :]
        except DeriveError:
            rows = half
    return int(rows[0])


def sweep(
    model: Model,
    ranges: Mapping[str, str],
    measures: Sequence[str],
    invalid: str,
    digits: int,
    progress: Progress,
    table: str | None = None,
) -> Sweep:
    if not (ranges or table) or not measures:
        raise InputError(
            "a sweep needs a range, such as lam=0.1:0.9:50, or a --table; and a measure after -m"
        )
    axes = {}
    for name, text in by_canonical_name(ranges).items():
        with located(name):
            axes[name] = read_range(str(text))
    results = {key: result_of(model[key]) for key in measures}
    tell_what_is_assumed(x.domain for x in results.values())
    known = dict.fromkeys(
        p.name for x in results.values() for p in x.domain.parameters if not p.follows_from_its_law
    )
    cases = None if table is None else read_cases(table, [*known, *LOADS[:1]])
    if twice := (cases.numbers.keys() if cases else set()) & {
        *axes,
        *instance_of(model).domain.given,
    }:
        raise InputError(f"{min(twice)} is given twice: in the table, and in the command")
    shape = (*([len(cases.lines)] if cases else []), *map(len, axes.values()))
    if (count := prod(shape)) > MOST_SWEPT_POINTS:
        raise InputError(f"a sweep may have at most {MOST_SWEPT_POINTS:,} points, not {count:,}")
    mesh = np.meshgrid(*([np.arange(shape[0])] if cases else []), *axes.values(), indexing="ij")
    grid = {name: x[mesh[0].ravel()] for name, x in (cases.numbers if cases else {}).items()}
    grid |= {name: axis.ravel() for name, axis in zip(axes, mesh[bool(cases) :], strict=True)}
    if wrong := (grid := _rates_in(grid, model)).keys() - known:
        raise unknown("parameter", min(wrong), known)
    values, done = {key: np.empty(count) for key in results}, 0
    for (own, rows), key in product(_groups(grid, model, count), results):
        function = _over_rows(own[key], grid, digits, invalid)
        for block in (rows[x] for x in _blocks(len(rows))):
            progress(done := done + len(block), len(results) * count + 1)
            try:
                values[key][block] = function(block)
            except DeriveError:
                if cases is None:
                    raise
                row = _first_failure(function, block)
                with located(cases.place(row // prod(shape[1:]))):
                    function([row])
                raise
    progress(1, 1)
    return Sweep(
        model, axes, results, {key: x.reshape(shape) for key, x in values.items()}, digits, cases
    )


def _over_rows(
    formula: Formula, grid: dict[str, Any], digits: int, invalid: str
) -> Callable[[Any], Any]:
    names = [p.name for p in result_of(formula).domain.free if p.name in grid]
    if given := (grid.keys() & result_of(formula).domain.given.keys()) - {"lam"}:
        raise InputError(f"{min(given)} is already given")
    function = formula.compile(*names, digits=digits, invalid=invalid)
    return lambda rows: function(*(grid[name][rows] for name in names))
