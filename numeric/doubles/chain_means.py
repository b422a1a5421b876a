"""Stationary means of a birth-death chain in doubles, from the ratios of its weights.

The weights w(n+1) = w(n) * ratio(n) are products of positive numbers, so nothing cancels. Each is
held as a mantissa and a separate exponent, so nothing overflows at any size.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from numeric.certain.series import MOST_TERMS
from numeric.doubles.bounded import ROUNDOFF, UNDERFLOW, Bounded, bounded
from numeric.doubles.bridge import is_subtraction_free, with_bounds, without_bounds
from numeric.doubles.chain_loop import trace_means
from numeric.doubles.horner import MOST_COEFFICIENTS, Horner
from numeric.doubles.program import Program, Tables
from numeric.doubles.rules import divide
from numeric.errors import Untraceable

_MOST_ROWS = 512  # this many mantissas, each at least 1/2, multiply without underflow
_CELLS = 2**16  # states times points in one block: it stays in the cache
_NO_EXPONENT = -(2**40)
_NEGLIGIBLE = 2.0**-75


@dataclass(frozen=True)
class ChainMeans:
    """Binds each symbol of ``results`` to sum(f(n) w(n)) / sum(mass(n) w(n)).

    The states run from 0 to ``last``. If ``limit`` is given they go on for ever, and from ``last``
    on the ratio must move monotonically to that limit, and each f must be a polynomial.

    It fails, by giving a wide bound, where a ratio itself cancels or the tail falls too slowly.
    The recurrence is that of Jagerman, Some Properties of the Erlang Loss Function.

    >>> n, load, mean = sp.Symbol("n", integer=True), sp.Symbol("a", positive=True), sp.Dummy()
    >>> two_servers = ChainMeans(n, load / (n + 1), sp.S(2), sp.S.One, ((mean, n),))
    >>> two_servers.kernel([load], {})(bounded([1.0, 2.0]))[0].value
    array([0.8, 1.2])
    """

    state: sp.Symbol
    ratio: sp.Expr
    last: sp.Expr
    mass: sp.Expr
    results: tuple[tuple[sp.Symbol, sp.Expr], ...]
    limit: sp.Expr | None = None

    @property
    def outputs(self) -> list[sp.Symbol]:
        return [symbol for symbol, _ in self.results]

    @property
    def expressions(self) -> list[sp.Expr]:
        return [self.ratio, self.last, self.mass, *(f for _, f in self.results)]

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> "ChainMeans":
        return ChainMeans(
            self.state,
            change(self.ratio),
            change(self.last),
            change(self.mass),
            tuple((symbol, change(f)) for symbol, f in self.results),
            None if self.limit is None else change(self.limit),
        )

    def joined(self, other: object) -> "ChainMeans | None":
        if isinstance(other, ChainMeans) and replace(other, results=self.results) == self:
            return replace(self, results=tuple(dict(self.results + other.results).items()))
        return None

    def trace(self, program: Program) -> None:
        values = self.expressions[2:]
        means = trace_means(program, self.state, self.ratio, self.last, values, self.limit)
        for symbol, name in zip(self.outputs, means, strict=True):
            program.bind(symbol, name)

    def trace_in_pairs(self, program: Program) -> None:
        """With every bound carried. Each sum is kept over the latest weight, which delays an overflow."""
        if self.limit is not None:
            raise Untraceable
        values, n = self.expressions[2:], self.state
        sums = [sp.Dummy() for _ in values]
        steps = {x: (sp.S.Zero, (x + f) / self.ratio) for x, f in zip(sums, values, strict=True)}
        found = map(program.symbol_for, program.loop(n, sp.S.Zero, self.last - 1, steps))
        mass, *totals = (x + f.xreplace({n: self.last}) for x, f in zip(found, values, strict=True))
        for symbol, total in zip(self.outputs, totals, strict=True):
            program.bind(symbol, program.of(total / mass))

    def kernel(self, symbols: Sequence[sp.Symbol], tables: Tables) -> Callable[..., list[Bounded]]:
        arguments = [self.state, *symbols]
        ratio = _state_function(self.ratio, arguments, tables)
        values = [_state_function(f, arguments, tables) for f in self.expressions[2:]]
        ends = with_bounds([self.last, self.limit or sp.S.Zero], symbols, tables)
        polynomials = self._as_polynomials(symbols, tables)

        def means(*inputs: Bounded) -> list[Bounded]:
            if (quick := polynomials(inputs)) is not None:
                return quick
            last, limit = (end.value for end in ends(*inputs))
            width = max((x.value.size for x in inputs), default=1)
            walk = _Walk(ratio, values, inputs, width)
            walk.run(last, None if self.limit is None else limit)
            return walk.means()

        return means

    def _as_polynomials(
        self, symbols: Sequence[sp.Symbol], tables: Tables
    ) -> Callable[[Sequence[Bounded]], list[Bounded] | None]:
        """If only a common factor of the ratios varies over the points, each sum is a polynomial in it."""
        load, shape = self.ratio.as_independent(self.state, as_Add=False)
        parts = [shape, *self.expressions[2:]]
        if self.limit is not None or not is_subtraction_free(load):
            return lambda inputs: None
        fixed = [i for i, symbol in enumerate(symbols) if sp.Tuple(self.last, *parts).has(symbol)]
        functions = [_state_function(part, [self.state, *symbols], tables) for part in parts]
        last_of, load_of = (
            with_bounds([self.last], symbols, tables),
            without_bounds(load, symbols),
        )
        latest: list[tuple[Any, Horner | None]] = [(None, None)]

        def prepared(inputs: Sequence[Bounded]) -> Horner | None:
            if (last := int(last_of(*inputs)[0].value.item())) > MOST_COEFFICIENTS:
                return None
            states, rows = np.arange(last + 1.0), []
            for function, used in zip(
                functions, (states[:-1], *[states] * (len(parts) - 1)), strict=True
            ):
                values, errors = function(used, inputs)
                if errors is not None and not np.all(
                    errors <= 16 * ROUNDOFF * abs(values) + 16 * UNDERFLOW
                ):
                    return None
                rows.append(np.broadcast_to(values, used.shape))
            return Horner.of(rows[0], np.array(rows[1:]))

        def evaluate(inputs: Sequence[Bounded]) -> list[Bounded] | None:
            if any(inputs[i].value.size > 1 for i in fixed):
                return None
            key = tuple(inputs[i].value.item() for i in fixed)
            known_key, horner = latest[0]
            if known_key != key:
                latest[0] = key, (horner := prepared(inputs))
            if horner is None:
                return None
            return horner.quotients(np.atleast_1d(load_of(*(x.value for x in inputs))))

        return evaluate


StateFunction = Callable[[Any, Sequence[Bounded]], tuple[Any, Any]]


def _state_function(expr: sp.Expr, symbols: list[sp.Symbol], tables: Tables) -> StateFunction:
    """Gives values and their error bounds; no bounds (None) where doubles lose nothing."""
    if is_subtraction_free(expr):
        plain = without_bounds(expr, symbols)
        return lambda states, inputs: (plain(states, *[x.value for x in inputs]), None)
    careful = with_bounds([expr], symbols, tables)

    def evaluate(states: Any, inputs: Sequence[Bounded]) -> tuple[Any, Any]:
        result = careful(bounded(states, whole=True), *inputs)[0]
        return result.value, result.error

    return evaluate


class _Total:
    """A sum and its error bound, both times 2**exponent."""

    def __init__(self, width: int) -> None:
        self.value, self.error = np.zeros(width), np.zeros(width)
        self.exponent = np.full(width, _NO_EXPONENT)

    def add(self, value: Any, error: Any, exponent: Any) -> None:
        size, shift = np.frexp(abs(value) + error)
        scale = np.maximum(self.exponent, np.where(size == 0, _NO_EXPONENT, exponent + shift))
        old, new = self.exponent - scale, exponent - scale
        self.value = _scaled(self.value, old) + _scaled(value, new)
        self.error = _scaled(self.error, old) + _scaled(error, new)
        self.exponent = scale


def _scaled(value: Any, exponent: Any) -> Any:
    return np.ldexp(value, np.clip(exponent, -4000, 4000).astype(np.int32))


class _Walk:
    """One pass over the states, a block of rows at a time, for a row of points."""

    def __init__(
        self,
        ratio: StateFunction,
        values: list[StateFunction],
        inputs: Sequence[Bounded],
        width: int,
    ) -> None:
        self._ratio, self._values, self._inputs, self._width = ratio, values, inputs, width
        self._totals = [_Total(width) for _ in values]
        self._mantissa: Any = np.ones(width)
        self._exponent: Any = np.zeros(width, dtype=np.int64)
        self._doubt = np.zeros(width)

    def run(self, last: Any, limit: Any) -> None:
        rows = min(_MOST_ROWS, max(16, _CELLS // self._width))
        end = int(np.max(last)) + 1 if limit is None else MOST_TERMS
        for first in range(0, end, rows):
            states = np.arange(first, min(first + rows, end), dtype=float)[:, None]
            self._advance(states, last if limit is None else np.inf)
            if limit is not None and np.all(
                finished := self._finished(states[-1:] + 1, last, limit)
            ):
                return
        if limit is not None:
            self._doubt[~finished] = np.inf

    def _advance(self, states: Any, last: Any) -> None:
        ratios, ratio_errors = self._ratio(states, self._inputs)
        if ratio_errors is not None:
            # A few roundings a state are the conditioning of the problem; more is cancellation.
            excess = np.where(ratio_errors <= 16 * UNDERFLOW, 0, ratio_errors / abs(ratios))
            lost = np.where((states < last) & ~(excess < 64 * ROUNDOFF), excess, 0)
            self._doubt += lost.sum(axis=0)
        weights, exponents = self._weights(_masked(ratios, states < last), len(states))
        for total, function in zip(self._totals, self._values, strict=True):
            values, errors = function(states, self._inputs)
            values = _masked(values, states <= last)
            errors = None if errors is None else _masked(errors, states <= last)
            scaled, scale = weights, exponents
            if exponents.ndim == 2:
                counted = (weights != 0) & (
                    (values != 0) | (errors is not None and errors > 1e-300)
                )
                scale = np.where(counted, exponents, _NO_EXPONENT).max(axis=0)
                scaled = _scaled(weights, np.minimum(exponents - scale, 0))
            value = _weighted(scaled, values)
            size = value if np.all(values >= 0) else _weighted(scaled, abs(values))
            error = 8 * ROUNDOFF * size + (0 if errors is None else _weighted(scaled, errors))
            total.add(value, error, scale)

    def _weights(self, ratios: Any, rows: int) -> tuple[Any, Any]:
        """The block's weights, with one exponent a point if that is safe, else one a cell."""
        weights: Any = np.empty((rows + 1, self._width))
        weights[0], weights[1:] = self._mantissa, ratios
        tiny = np.any((weights[1:] < 1e-290) & (weights[1:] != 0), axis=0)
        self._doubt[tiny] = np.inf
        products = np.cumprod(weights, axis=0)
        if products.max() < 1e150 and not np.any((products < 1e-150) & (weights != 0)):
            exponents = carried = self._exponent
        else:
            mantissas, shifts = np.frexp(weights)
            products = np.cumprod(mantissas, axis=0, dtype=float)
            exponents = self._exponent + np.cumsum(shifts, axis=0, dtype=np.int64)
            exponents, carried = exponents[:-1], exponents[-1]
        self._mantissa, shift = np.frexp(products[-1])
        self._exponent = carried + shift
        return products[:-1], exponents

    def _finished(self, state: Any, last: Any, limit: Any) -> Any:
        ratio = np.maximum(np.ravel(self._ratio(state, self._inputs)[0]), limit)
        finished = (state[0] > last + 16) & (ratio < 1)
        for total, function in zip(self._totals, self._values, strict=True):
            size = abs(np.ravel(function(state, self._inputs)[0]))
            rest = _scaled(self._mantissa * size / (1 - ratio), self._exponent - total.exponent)
            finished = finished & (rest <= _NEGLIGIBLE * abs(total.value))
        return finished | ~np.isfinite(self._mantissa) | ~np.isfinite(self._doubt)

    def means(self) -> list[Bounded]:
        mass, *totals = self._totals
        results = []
        for total in totals:
            mean = Bounded(
                *divide((total.value, 0.0, total.error), (mass.value, 0.0, mass.error))[::2]
            )
            shift = total.exponent - mass.exponent
            error = _scaled(mean.error + 2 * self._doubt * abs(mean.value), shift) + UNDERFLOW
            results.append(Bounded(_scaled(mean.value, shift), error))
        return results


def _masked(values: Any, keep: Any) -> Any:
    return values if np.all(keep) else np.where(keep, values, 0)


def _weighted(weights: Any, values: Any) -> Any:
    return np.einsum("ij,ij->j", weights, np.broadcast_to(values, weights.shape))
