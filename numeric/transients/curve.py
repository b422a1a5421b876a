"""The same means at many times at once, in floating point with a bound on the error."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, fmpq

from numeric.certain.digits import settled
from numeric.certain.evaluator import evaluator
from numeric.certain.scalars import Number
from numeric.doubles.bounded import ROUNDOFF, Bounded, Floats
from numeric.doubles.bridge import with_bounds
from numeric.doubles.kernels import OneOutput, shared_points
from numeric.doubles.program import Tables
from numeric.errors import NumericError, OutOfReach
from numeric.transients.evolution import Evolution

_NATS, _MOST_WORK, _FEWEST_TIMES = 120.0, 3e9, 3
_UNIT = float(np.finfo(np.longdouble).eps)


def _long(numbers: Sequence[Number]) -> Any:
    """Equal rates are mostly one object, and are converted once."""
    distinct = {id(x): arb(x) for x in numbers}
    pairs = {key: np.longdouble(float(x)) + float(x - float(x)) for key, x in distinct.items()}
    return np.array([pairs[id(x)] for x in numbers], dtype=np.longdouble)


class Curves:
    """One pass of uniformization serves every time. No term is negative, so each step adds only its
    own rounding, and in long doubles thousands of steps leave 13 digits.

    >>> one, zero = fmpq(1), fmpq(0)
    >>> Curves(Evolution([{1: one}, {}], [[one, zero]])).at(np.array([1.0]))[0][0].round(6)
    array([0.367879])
    """

    def __init__(self, chain: Evolution) -> None:
        from scipy import sparse

        size, self._is_discrete = len(chain.rows), chain.is_discrete
        self._rate = _long([chain.rate])[0]
        sources = np.repeat(np.arange(size), list(map(len, chain.rows)))
        targets = np.array([j for row in chain.rows for j in row], dtype=int)
        rates = _long([x for row in chain.rows for x in row.values()]) / self._rate
        idle = _long([chain.rate - x for x in chain.outflows]) / self._rate
        self._step = sparse.csr_array(
            (rates, (targets, sources)), (size, size)
        ) + sparse.diags_array(idle)
        self._functions = np.array([_long(own) for own in chain.functions])
        self._weights = sparse.csr_array(np.vstack([self._functions, abs(self._functions)]))
        self._roundings = 8 + int(np.diff(self._step.indptr).max())
        self._now, self._history = np.eye(1, size, dtype=np.longdouble)[0], list[Any]()

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """The values and their error bounds, with a row for each function."""
        means = np.floor(times) if self._is_discrete else times * self._rate
        reach = np.sqrt(2 * _NATS * means) + _NATS
        if (steps := int((means + reach).max()) + 2) * (self._step.nnz + 2_000) > _MOST_WORK:
            raise OutOfReach("too many steps")
        while len(self._history) < steps:
            self._history.append(self._weights @ self._now)
            self._now = self._step @ self._now
        history, count = np.array(self._history), len(self._functions)
        found, slopes = np.empty((2, len(times), 2 * count))
        for place, (mean, width) in enumerate(zip(means, reach, strict=True)):
            mode, first = int(mean), max(int(mean - width), 0)
            if self._is_discrete or mean == 0:
                found[place], slopes[place] = history[mode], 0
                continue
            events = np.arange(first, int(mean + width) + 1)
            below, above = events[mode - first : 0 : -1] / mean, mean / events[mode - first + 1 :]
            chances = np.concatenate([np.cumprod(below)[::-1], [1], np.cumprod(above)])
            chances, own = chances / chances.sum(), history[first : events[-1] + 1]
            found[place], slopes[place] = chances @ own, (chances * (events - mean)) @ own
        rounding = (self._roundings * (means + reach) + self._weights.shape[1]) * _UNIT + ROUNDOFF
        cut_off = 8 * math.exp(-_NATS) * abs(self._functions).max(axis=1) * (means[:, None] > 0)
        errors = found[:, count:] * rounding[:, None] + ROUNDOFF * abs(slopes[:, :count]) + cut_off
        return found[:, :count].T, errors.T.astype(float)


@dataclass(frozen=True)
class OverTime(OneOutput):
    """Binds ``output`` to a node whose last argument is a time, in one pass for all times that share the others.

    Its recipe's function has a method ``curve``, which takes those others.
    """

    node: sp.Expr

    @property
    def expressions(self) -> list[sp.Expr]:
        return [self.node.args[-1]]

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> "OverTime":
        return replace(
            self, node=self.node.func(self.node.args[0], *map(change, self.node.args[1:]))
        )

    def kernel(self, symbols: Sequence[sp.Symbol], tables: Tables) -> Callable[..., list[Bounded]]:
        recipe, *others, time = self.node.args
        time_of = with_bounds([time], symbols, tables)

        @lru_cache(maxsize=4)
        def curve(
            point: tuple[tuple[sp.Symbol, fmpq], ...],
        ) -> Callable[[Floats], tuple[Floats, Floats]]:
            return recipe.function.curve(*(evaluator(x)(dict(point)) for x in others))

        def at(point: tuple[tuple[sp.Symbol, fmpq], ...], times: Floats) -> tuple[Floats, Floats]:
            return curve(point)(times)

        def look_up(*inputs: Bounded) -> list[Bounded]:
            width = max((x.value.size for x in inputs), default=1)
            times = np.broadcast_to(time_of(*inputs)[0].value, width)
            values, errors = np.zeros(width), np.full(width, np.inf)
            for point, rows in shared_points(
                symbols, inputs, sp.Tuple(*others).free_symbols, _FEWEST_TIMES
            ):
                with suppress(NumericError):
                    values[rows], errors[rows] = settled(
                        partial(at, tuple(point.items()), times[rows])
                    )
            return [Bounded(values, errors)]

        return look_up
