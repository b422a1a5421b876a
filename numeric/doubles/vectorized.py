"""Evaluates an expression over arrays: in doubles, then in pairs of them, and last by a callback."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, cached_property
from math import nan

import numpy as np
import sympy as sp

from numeric.doubles.bounded import Floats
from numeric.doubles.kernels import Kernel, distinct_points, merged, rows_of
from numeric.doubles.machines import Arithmetic
from numeric.doubles.program import Tables
from numeric.doubles.stage import Stage
from numeric.errors import Untraceable

# Below these counts, the setting up of arrays costs more than it saves.
_FEW_POINTS, _FEWEST_IN_PAIRS, _FEWEST_IN_LOOPS = 8, 12, 100
_IN_TURN: tuple[Arithmetic, ...] = ("doubles", "pairs")
# A point in pairs costs about as much as this many in doubles.
_WEIGHT_OF_PAIRS = 50


class Vectorized:
    """``expr`` as a function of flat arrays, one a symbol, each of one common length or of one.

    ``route`` is another form of it, in the outputs of ``kernels``. A point whose running error bound
    exceeds the tolerance goes on to the next stage.

    >>> x = sp.Symbol("x")
    >>> function = Vectorized((sp.exp(x) - 1) / x, [x], {})
    >>> function([np.array([1.0, 1e-40])], slowly=lambda point: 1.0)
    array([1.71828183, 1.        ])
    """

    def __init__(
        self,
        expr: sp.Expr,
        symbols: Sequence[sp.Symbol],
        tables: Tables,
        route: sp.Expr | None = None,
        kernels: Sequence[Kernel] = (),
        conditions: Sequence[sp.Basic] = (),
    ) -> None:
        self._expr, self._symbols, self._tables = expr, list(symbols), tables
        self._route, self._kernels = expr if route is None else route, merged(kernels)
        self._conditions, self._stage = conditions, cache(self._new_stage)
        self._shared = {x for kernel in kernels for x in getattr(kernel, "shared", ())}

    def _new_stage(self, is_direct: bool, arithmetic: Arithmetic, is_fused: bool) -> Stage | None:
        """One that is fused has its kernels and the domain in its program."""
        expr, kernels = (self._expr, []) if is_direct else (self._route, self._kernels)
        if kernels or expr.free_symbols or expr.is_Rational:
            with suppress(Untraceable):
                conditions = self._conditions if is_fused else None
                return Stage(expr, self._symbols, self._tables, kernels, arithmetic, conditions)
        return None

    def _best(
        self, prefers_direct: bool, arithmetic: Arithmetic = "doubles", is_fused: bool = False
    ) -> Stage | None:
        return self._stage(prefers_direct, arithmetic, is_fused) or self._stage(
            not prefers_direct, arithmetic, is_fused
        )

    def _varies_in_shared(self, columns: list[Floats]) -> bool:
        return any(
            c.size > 1 and x in self._shared for x, c in zip(self._symbols, columns, strict=True)
        )

    @cached_property
    def _alone(self) -> Stage | None:
        return self._best(False, is_fused=True)

    def at(self, numbers: Sequence[float]) -> float:
        """NaN unless the point is surely in the domain, and doubles or their pairs suffice."""
        value = nan if (stage := self._alone) is None else stage.at(numbers)
        if (
            value != value
            and stage
            and not stage.program.has_loops
            and (stage := self._best(False, "pairs", True))
        ):
            return stage.at(numbers)
        return value

    def quickly(self, out: Floats, columns: list[Floats], points: int) -> int | None:
        """The same for part of a call of so many points. It gives the count of NaN, or None if it did nothing."""
        if points <= _FEW_POINTS:
            out[:] = [self.at([c.item(i % c.size) for c in columns]) for i in range(out.size)]
            return int(np.isnan(out).sum())
        first = self._best(self._varies_in_shared(columns))
        if first is None or not first.is_worth_compiling(points):
            return None
        stage = self._stage(first is not self._stage(False, "doubles", False), "doubles", True)
        return None if stage is None else stage.fill(out, columns, True)

    def __call__(
        self,
        columns: list[Floats],
        slowly: Callable[[list[float]], float],
        scale: float = 1,
        is_retry: bool = False,
    ) -> Floats:
        """At points of the domain, which stand for ``scale`` times as many in a call that is large, or else 0."""
        values = np.full(max((column.size for column in columns), default=1), nan)
        rows = np.arange(values.size)
        for kind in _IN_TURN[is_retry and not self._kernels :]:
            if kind == "pairs" and rows.size < _FEWEST_IN_PAIRS:
                break
            has_failed = kind == "pairs" and not all(
                hasattr(x, "trace_in_pairs") for x in self._kernels
            )
            stage = self._best(has_failed or self._varies_in_shared(columns), kind)
            if stage is None or (
                stage.program.has_loops
                and rows.size < _FEWEST_IN_LOOPS
                and not stage.is_worth_compiling(0)
            ):
                continue
            own = values if rows.size == values.size else np.empty(rows.size)
            weight = _WEIGHT_OF_PAIRS * (10 if stage.program.has_loops else 1)
            is_compiled = kind == "pairs" and stage.is_worth_compiling(rows.size * scale * weight)
            stage.fill(own, columns if own is values else rows_of(columns, rows), is_compiled)
            values[rows] = own
            if not (rows := rows[np.isnan(own)]).size:
                return values
        points, positions = distinct_points(columns, rows)
        values[rows] = np.array([slowly(point) for point in points])[positions]
        return values
