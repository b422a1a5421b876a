"""What a method supplies to compute part of a formula its own way, and what such kernels share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Protocol, Self

import numpy as np
import sympy as sp
from flint import fmpq

from numeric.doubles.bounded import Bounded, Floats, bounded
from numeric.doubles.program import Tables

POINTS_A_BLOCK = 8192


class Kernel(Protocol):
    """A stable way to compute some named parts of an expression, over arrays.

    It may also have ``trace(program)``, which binds its outputs within a program; and ``shared``,
    the symbols that many points must have in common for it to pay.
    """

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
class OneOutput:
    """The base of a kernel that binds one symbol, and shares its work only with an equal one."""

    output: sp.Symbol

    @property
    def outputs(self) -> list[sp.Symbol]:
        return [self.output]

    def joined(self, other: object) -> Self | None:
        return self if other == self else None


def merged(kernels: Sequence[Kernel]) -> list[Kernel]:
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


def blocks(count: int) -> Iterator[slice]:
    return (slice(start, start + POINTS_A_BLOCK) for start in range(0, count, POINTS_A_BLOCK))


def rows_of(columns: list[Floats], rows: Any) -> list[Floats]:
    """A column has one length in common with the others, or a single entry for all rows."""
    return [column if column.size == 1 else column[rows] for column in columns]
