"""What a measure is in the chain itself, from ever longer listings of its states."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from derive.algebra.expressions import indicator
from derive.gate.arithmetic import NoReference, plain_function
from derive.gate.chain import PlainChain
from derive.gate.points import Point, largest_constant
from derive.process.definition import Definition
from numeric.second.chains import generator, later
from numeric.second.reduction import Floats, StateReduction, first_sources

_LENGTHS = (60, 240, 960, 3_840)
_MOST_PRODUCTS, _MOST_MOVES = 1e8, 150_000
# The places in a listing of the states whose probabilities are compared.
_STATES_COMPARED = (0, 1, 6, 29)


@dataclass(frozen=True)
class Estimate:
    """The true value is taken to lie within ``error`` of ``value``. Rounding is relative to ``scale``.

    One that is not decisive may support a formula, but never discards one.
    """

    value: float
    error: float
    scale: float
    is_decisive: bool = True


@dataclass(frozen=True)
class Truncation:
    """A listing's ``value``. Its later half holds that ``share`` of the time, and adds ``late`` to the value.

    The ``overflow`` is how often the chain goes beyond it, for each visit to its likeliest state.
    """

    value: float
    scale: float
    share: float
    late: float
    overflow: float = 0


@lru_cache(maxsize=32)
def _chain(definition: Definition, until: sp.Basic, numbers: Any, laws: Any) -> PlainChain:
    return PlainChain(definition, dict(numbers), dict(laws), until)


def chain_at(definition: Definition, point: Point, until: sp.Basic = sp.false) -> PlainChain:
    """All the measures at a point share it."""
    inside = (x for law in point.laws.values() for x in law.symbols)
    needed = {*definition.parameters, *until.free_symbols, *inside} - set(definition.symbols)
    numbers = frozenset((x, value) for x, value in point.numbers.items() if x in needed)
    return _chain(definition, until, numbers, tuple(point.laws.items()))


def _lengths(chain: PlainChain) -> Iterator[int]:
    """Of ever longer listings, as long as their reduction is cheap."""
    for most in _LENGTHS:
        if chain.rows and most * len(max(chain.rows, key=len)) > _MOST_MOVES:
            return
        chain.list_up_to(most)
        length = min(most, len(chain.rows))
        widths = np.arange(length) - first_sources(_within(chain, length)[0])
        if widths @ widths > _MOST_PRODUCTS:
            return
        yield length
        if length == len(chain.states):
            return


@lru_cache(maxsize=32)
def _within(chain: PlainChain, length: int) -> tuple[list[dict[int, float]], Floats]:
    """The rates among the first states, and the rate at which each is left for a later one."""
    rows = [{j: x for j, x in row.items() if j < length} for row in chain.rows[:length]]
    beyond = [sum(x for j, x in row.items() if j >= length) for row in chain.rows[:length]]
    return rows, np.array(beyond, dtype=float)


@lru_cache(maxsize=64)
def _stationary(chain: PlainChain, length: int) -> Floats:
    """A move beyond the listing leads back to the start."""
    rows, beyond = _within(chain, length)
    rows = [row | {0: row.get(0, 0) + x} if x else row for row, x in zip(rows, beyond, strict=True)]
    reduction = StateReduction(rows, np.zeros(length))
    if len(reduction.closed) != 1:
        raise NoReference("it has several closed classes")
    return reduction.stationary()


class Reference(ABC):
    """One measure of one chain, as its definition gives it."""

    definition: Definition
    until: sp.Basic

    @property
    @abstractmethod
    def expressions(self) -> tuple[sp.Basic, ...]:
        """Those that it has besides the chain's."""

    @abstractmethod
    def _truncated(self, chain: PlainChain, length: int, point: Point) -> Truncation: ...

    def cases(self, point: Point) -> Iterator[tuple[dict[sp.Symbol, int], "Reference"]]:
        """Values for the formula's arguments that a point does not give, each with its reference."""
        yield {}, self

    def estimates(self, point: Point) -> Iterator[Estimate]:
        """Ever better. The error is infinite until the tail is seen to fall, beyond every threshold."""
        chain, before = chain_at(self.definition, point, self.until), None
        for length in _lengths(chain):
            found = self._truncated(chain, length, point)
            if length == len(chain.states):
                error = 0.0
            elif before is None or not self.is_past_constants(chain.states[:length], point):
                error = math.inf
            else:
                error = _error(before, found)
            yield Estimate(found.value, error, found.scale)
            before = found

    def is_past_constants(self, states: Any, point: Point) -> bool:
        """A chain may change its ways at a threshold that these states do not reach."""
        constant = largest_constant(self.definition, self.expressions, point.numbers)
        return max(max(map(abs, state[:-1])) for state in states) > 2 * constant


def _error(before: Truncation, found: Truncation) -> float:
    """Each longer listing is taken to shrink what its later half holds by no less than the last did."""
    pairs = (
        (found.share, before.share),
        (found.late, before.late),
        (found.overflow, before.overflow),
    )
    ratio = max(new / old if old else math.inf if new else 0 for new, old in pairs)
    if not ratio < 0.7 or found.share > 0.1:
        return math.inf
    change = abs(found.value - before.value) * math.sqrt(ratio)
    return 4 * (change + found.late + found.share * max(found.scale, 1)) / (1 - ratio)


@dataclass(frozen=True)
class StationaryMean(Reference):
    """The sum of P(x) of(x) over the states x, where P Q = 0."""

    definition: Definition
    of: sp.Expr
    until: sp.Basic = sp.false

    @property
    def expressions(self) -> tuple[sp.Basic, ...]:
        return (self.of,)

    def _truncated(self, chain: PlainChain, length: int, point: Point) -> Truncation:
        law, function = _stationary(chain, length), chain.of_state(self.of, point.numbers)
        terms = np.array([p and p * function(x) for p, x in zip(law, chain.states, strict=False)])
        later_half = slice(length // 2, None)
        share, late = law[later_half].sum(), abs(terms[later_half]).sum()
        beyond, likeliest = _within(chain, length)[1], int(law.argmax())
        visits = law[likeliest] * sum(chain.rows[likeliest].values())
        overflow = law @ beyond / visits if visits else 0
        return Truncation(terms.sum(), abs(terms).sum(), share, late, overflow)


@dataclass(frozen=True)
class StateProbability(StationaryMean):
    """P at a few of the states that the chain reaches. ``of`` holds the formula's names for the variables."""

    @property
    def expressions(self) -> tuple[sp.Basic, ...]:
        return ()

    def cases(self, point: Point) -> Iterator[tuple[dict[sp.Symbol, int], Reference]]:
        chain = chain_at(self.definition, point)
        chain.list_up_to(_LENGTHS[0])
        places = (min(place, len(chain.states) - 1) for place in _STATES_COMPARED)
        for state in dict.fromkeys(chain.states[place][:-1] for place in places):
            is_there = indicator(sp.And(*map(sp.Eq, self.definition.symbols, state)))
            yield dict(zip(self.of, state, strict=True)), StationaryMean(self.definition, is_there)


@dataclass(frozen=True)
class PassageMoment(Reference):
    """The moment of that ``order`` of the cost until a passage ends, or for order 0, E[exp(-s cost)].

    Each solves -Q u = income in the states before the end, by conditioning on the first move.
    """

    definition: Definition
    until: sp.Basic
    cost: sp.Expr
    order: int
    s: sp.Expr = sp.S.Zero

    @property
    def expressions(self) -> tuple[sp.Basic, ...]:
        return self.until, self.cost, self.s

    def _truncated(self, chain: PlainChain, length: int, point: Point) -> Truncation:
        (rows, beyond), states = _within(chain, length), chain.states[:length]
        ended = np.array([bool(chain.has_ended(state)) for state in states])
        cost_in = chain.of_state(self.cost, point.numbers)
        costs = np.array([0 if over else cost_in(x) for x, over in zip(states, ended, strict=True)])
        discount = plain_function(self.s, (), point.numbers)(()) * costs
        discount = np.expm1(discount) if self.definition.is_discrete else discount
        # A state at which the passage has ended is left at rate 1, and there the chance is gathered.
        reduction = StateReduction(rows, beyond + ended + discount)
        start = np.array(list(chain.starts.values()))

        def from_start(income: Floats) -> float:
            return float(start @ reduction.gathered(income)[: len(start)])

        if self.order and reduction.closed:
            return Truncation(math.inf, 0, 0, 0)
        income = costs if self.order else 1.0 * ended
        if self.order == 2:
            means = reduction.gathered(costs)
            income = costs * (2 * means - self.definition.is_discrete * costs)
        late = from_start(abs(income) * (np.arange(length) >= length // 2))
        return Truncation(from_start(income), from_start(abs(income)), from_start(beyond), late)


@dataclass(frozen=True)
class MeanAtTime(Reference):
    """The sum of p(t, x) of(x), where p(t) = p(0) exp(Q t). It is for a chain of a few states."""

    definition: Definition
    until: sp.Basic
    of: sp.Expr
    time: sp.Expr

    @property
    def expressions(self) -> tuple[sp.Basic, ...]:
        return self.until, self.of, self.time

    def _truncated(self, chain: PlainChain, length: int, point: Point) -> Truncation:
        if length < len(chain.states):
            raise NoReference("it has too many states")
        time, matrix = plain_function(self.time, (), point.numbers)(()), generator(chain.rows)
        values = np.array(list(map(chain.of_state(self.of, point.numbers), chain.states)))
        # A matrix exponential subtracts, so its rounding goes by the largest entries.
        scale = abs(values).max() * max(1, abs(matrix).max() * time / 10)
        return Truncation(later(matrix, time, self.definition.is_discrete) @ values, scale, 0, 0)
