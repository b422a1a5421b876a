"""A listed chain's stationary mean at many points at once, by state reduction in floating point."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from numeric.doubles.bounded import ROUNDOFF, Bounded
from numeric.doubles.bridge import with_bounds
from numeric.doubles.kernels import OneOutput
from numeric.doubles.program import Tables
from numeric.finite.plan import plan
from numeric.finite.reduction import reduced_weights

MOST_STATES, _NUMBERS_AT_ONCE = 700, 4_000_000


@dataclass(frozen=True)
class ListedMean(OneOutput):
    """Binds ``output`` to the mean of ``values``. ``rows`` hold each state's targets and rates.

    If the rates out of one state change by a share e, no probability changes by more than 2e. That bounds
    both the rates' own errors and each step's.
    See O'Cinneide, Entrywise Perturbation Theory and Error Analysis for Markov Chains.
    """

    rows: tuple[tuple[tuple[int, sp.Expr], ...], ...]
    values: tuple[sp.Expr, ...]

    @property
    def expressions(self) -> list[sp.Expr]:
        return list(dict.fromkeys([*(x for row in self.rows for _, x in row), *self.values]))

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> "ListedMean":
        change = cache(change)
        rows = tuple(tuple((target, change(x)) for target, x in row) for row in self.rows)
        return ListedMean(self.output, rows, tuple(map(change, self.values)))

    def kernel(self, symbols: Sequence[sp.Symbol], tables: Tables) -> Callable[..., list[Bounded]]:
        exprs, order = self.expressions, plan(list(map(dict, self.rows)), np.inf)
        evaluate = with_bounds(exprs, symbols, tables)
        updates = sum(len(sources) + 1 for _, sources in order.steps)
        roundings = 2 * updates * (2 * order.widest + 8) + 2 * len(self.rows)
        kind: Any = float if roundings < 2_000 else np.longdouble
        stretch, limits = max(_NUMBERS_AT_ONCE // (3 * updates + 1), 1), np.finfo(kind)

        def solved(known: dict[sp.Expr, Bounded], width: int) -> tuple[Any, Any]:
            rates = {x: np.broadcast_to(y.value, width).astype(kind) for x, y in known.items()}
            shares = {x: np.where(y.value > 0, y.error / y.value, np.inf) for x, y in known.items()}
            with np.errstate(under="raise", over="raise"):
                rows = [{target: rates[x] for target, x in row} for row in self.rows]
                weights = np.array(
                    reduced_weights(rows, order, np.ones(width, kind), np.reciprocal, lambda x: x)[
                        0
                    ]
                )
                weights /= weights.sum(axis=0)
            values = np.array([rates[x] for x in self.values])
            doubts = np.array([np.broadcast_to(known[x].error, width) for x in self.values])
            drift = sum(
                2 * np.max(np.broadcast_arrays(0, *(shares[x] for _, x in row)), axis=0)
                for row in self.rows
            )
            drift = np.expm1(drift + roundings * limits.eps / 2 + ROUNDOFF)
            return (weights * values).sum(axis=0), (weights * (drift * abs(values) + doubts)).sum(
                axis=0
            )

        def mean(*inputs: Bounded) -> list[Bounded]:
            width = max((x.value.size for x in inputs), default=1)
            found, values, errors = evaluate(*inputs), np.zeros(width), np.full(width, np.inf)
            for part in (slice(start, start + stretch) for start in range(0, width, stretch)):
                own = [
                    Bounded(*(np.broadcast_to(y, width)[part] for y in (x.value, x.error)))
                    for x in found
                ]
                with suppress(FloatingPointError):
                    values[part], errors[part] = solved(
                        dict(zip(exprs, own, strict=True)), len(values[part])
                    )
            return [Bounded(values, errors)]

        return mean
