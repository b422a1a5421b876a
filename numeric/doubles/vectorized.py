"""Evaluates an expression over arrays: doubles where they suffice, a callback where they do not."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
import sympy as sp
from flint import fmpq

from numeric.certain.digits import to_float
from numeric.certain.evaluator import evaluator
from numeric.doubles.bounded import ROUNDOFF, UNDERFLOW, Bounded, Floats, bounded
from numeric.doubles.bridge import Tables, is_vectorizable, lambdified
from numeric.errors import NumericError

TOLERANCE = 5e-13
_BELOW_NORMAL = 1e-320
_POINTS_A_BLOCK = 4096


class Kernel(Protocol):
    """A stable way to compute some named parts of an expression, which a method supplies."""

    @property
    def outputs(self) -> list[sp.Symbol]: ...

    @property
    def expressions(self) -> list[sp.Expr]: ...

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> "Kernel": ...

    def joined(self, other: "Kernel") -> "Kernel | None":
        """One kernel that does the work of both, if they can share it."""

    def kernel(
        self, symbols: Sequence[sp.Symbol], tables: Tables
    ) -> Callable[..., list[Bounded]]: ...


@dataclass(frozen=True)
class InBalls:
    """Binds ``output`` to what doubles cannot evaluate, once for each distinct point that it needs."""

    output: sp.Symbol
    expr: sp.Expr

    @property
    def outputs(self) -> list[sp.Symbol]:
        return [self.output]

    @property
    def expressions(self) -> list[sp.Expr]:
        return [self.expr]

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> "InBalls":
        return replace(self, expr=change(self.expr))

    def joined(self, other: object) -> "InBalls | None":
        return self if other == self else None

    def kernel(self, symbols: Sequence[sp.Symbol], tables: Tables) -> Callable[..., list[Bounded]]:
        evaluate = evaluator(self.expr)

        @lru_cache(maxsize=64)
        def value(point: tuple[tuple[sp.Symbol, fmpq], ...]) -> float:
            return to_float(lambda: evaluate(dict(point)), 15)

        def look_up(*inputs: Bounded) -> list[Bounded]:
            values = np.full(max((x.value.size for x in inputs), default=1), np.nan)
            for point, rows in shared_points(symbols, inputs, self.expr.free_symbols, 2):
                with suppress(NumericError):
                    values[rows] = value(tuple(point.items()))
            return [Bounded(values, 8 * ROUNDOFF * abs(values) + UNDERFLOW)]

        return look_up


class Vectorized:
    """``expr`` as a function of flat arrays, one a symbol, each of one common length or of one.

    A point whose running error bound exceeds the tolerance goes to the callback. So does every
    point, if the expression holds a node that doubles cannot evaluate.

    >>> x = sp.Symbol("x")
    >>> function = Vectorized((sp.exp(x) - 1) / x, [x], {})
    >>> function([np.array([1.0, 1e-20])], slowly=lambda point: 1.0)
    array([1.71828183, 1.        ])
    """

    def __init__(
        self,
        expr: sp.Expr,
        symbols: Sequence[sp.Symbol],
        tables: Tables,
        kernels: Sequence[Kernel] = (),
    ) -> None:
        self._symbols = list(symbols)
        self._function = None
        if all(
            map(
                is_vectorizable,
                [expr, *(e for k in kernels if not isinstance(k, InBalls) for e in k.expressions)],
            )
        ):
            known, self._kernels = list(symbols), []
            for kernel in _merged(kernels):
                self._kernels.append(kernel.kernel(list(known), tables))
                known += kernel.outputs
            self._function = lambdified([expr], known, tables)

    def __call__(self, columns: list[Floats], slowly: Callable[[list[float]], float]) -> Floats:
        count = max((column.size for column in columns), default=1)
        values, trusted = np.empty(count), np.zeros(count, dtype=bool)
        for block in blocks(count if self._function else 0):
            with np.errstate(all="ignore"):
                result = self._block([c if c.size == 1 else c[block] for c in columns])
                allowed = np.maximum(TOLERANCE * abs(result.value), _BELOW_NORMAL)
                values[block] = result.value
                trusted[block] = (result.error <= allowed) & np.isfinite(result.value)
        doubtful = np.flatnonzero(~trusted)
        if doubtful.size:
            points, positions = distinct_points(columns, doubtful)
            values[doubtful] = np.array([slowly(point) for point in points])[positions]
        return values

    def _block(self, columns: list[Floats]) -> Bounded:
        assert self._function is not None
        inputs = as_inputs(self._symbols, columns)
        for kernel in self._kernels:
            inputs += kernel(*inputs)
        return bounded(self._function(*inputs)[0])


def blocks(count: int) -> Iterator[slice]:
    return (slice(start, start + _POINTS_A_BLOCK) for start in range(0, count, _POINTS_A_BLOCK))


def _merged(kernels: Sequence[Kernel]) -> list[Kernel]:
    merged: list[Kernel] = []
    for kernel in kernels:
        for position, earlier in enumerate(merged):
            if (both := earlier.joined(kernel)) is not None:
                merged[position] = both
                break
        else:
            merged.append(kernel)
    return merged


def as_inputs(symbols: Sequence[sp.Symbol], columns: list[Floats]) -> list[Bounded]:
    return [
        bounded(column, whole=bool(symbol.is_integer) or (column.size == 1 and column[0] % 1 == 0))
        for symbol, column in zip(symbols, columns, strict=True)
    ]


def shared_points(
    symbols: Sequence[sp.Symbol], inputs: Sequence[Bounded], used: set[sp.Symbol], fewest: int
) -> Iterator[tuple[dict[sp.Symbol, fmpq], Any]]:
    """The exact values of ``used`` that at least ``fewest`` rows share, each with those rows."""
    width = max((x.value.size for x in inputs), default=1)
    chosen = {symbol: x.value for symbol, x in zip(symbols, inputs, strict=True) if symbol in used}
    points, owners = distinct_points(list(chosen.values()), np.arange(width))
    for owner in np.flatnonzero(np.bincount(owners) >= fewest):
        exact = (fmpq(*Decimal(repr(x)).as_integer_ratio()) for x in points[owner])
        yield dict(zip(chosen, exact, strict=True)), np.flatnonzero(owners == owner)


def distinct_points(columns: list[Floats], rows: Any) -> tuple[list[list[float]], Any]:
    """The distinct points among ``rows``, and for each row the position of its point."""
    table = np.empty((len(rows), len(columns)))
    for position, column in enumerate(columns):
        table[:, position] = column if column.size == 1 else column[rows]
    if all(column.size == 1 for column in columns) or not len(rows):
        return table[:1].tolist(), np.zeros(len(rows), dtype=int)
    points, positions = np.unique(table, axis=0, return_inverse=True)
    return points.tolist(), positions.ravel()
