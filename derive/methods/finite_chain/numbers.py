"""The node that stands for a stationary mean until the chain's parameters have numbers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from typing import Any

import sympy as sp
from flint import ctx, fmpq

from derive.algebra.expressions import Computed, indicator, substitute
from derive.base.errors import DeriveError
from derive.base.progress import report
from derive.laws.law import Recipe
from derive.methods.finite_chain.exploration import (
    OverStates,
    State,
    StateSpace,
    Values,
    moves_and_rings,
    reached,
    split_by_clock,
)
from derive.methods.finite_chain.space import explored
from derive.methods.given_laws import in_phases, laws_at, with_sizes
from derive.process.definition import Definition
from numeric.certain.evaluator import evaluator
from numeric.certain.memo import memo
from numeric.certain.scalars import ZERO, Number, as_integer, floor, is_exact, shortened
from numeric.errors import Imprecise, OutOfReach, Undefined
from numeric.finite.stationary import linked_weights, stationary_weights

Point = dict[sp.Symbol, Any]
_FEWEST_SIZES = 20


@dataclass(frozen=True)
class Solved:
    """``weights`` are in proportion to the time in each state, and ``rings`` to how often its clock rings."""

    definition: Definition
    space: StateSpace
    weights: Sequence[Number]
    rings: Sequence[Number] = ()

    @cached_property
    def total(self) -> Number:
        return self.weighed(sp.S.One, self.weights, {})

    def weighed(self, of: sp.Expr, weights: Any, point: Point) -> Number:
        evaluate, states = evaluator(of), self.space.states
        value = OverStates(
            of,
            self.definition.symbols,
            lambda at: evaluate(point | {s: fmpq(x) for s, x in at.items()}),
        )
        if hasattr(weights, "by_group"):
            states, groups = states.alike(of)  # type: ignore[attr-defined]
            weights = weights.by_group(groups)
        return _total(weight * value(x) for x, weight in zip(states, weights, strict=False))


@memo(16)
def _solved(
    definition: Definition, exact: Values, inexact: tuple[tuple[sp.Symbol, Number], ...], bits: int
) -> Solved:
    if loose := {symbol for symbol, _ in inexact} & set(definition.shaping):
        raise Undefined(f"{min(map(str, loose))} shapes the chain, so it must be a rational number")
    laws, point = laws_at(definition, dict(inexact))
    try:
        if definition.batches:
            definition = with_sizes(_with_values(definition, exact), laws, _FEWEST_SIZES)
        space = explored(definition, exact)
    except DeriveError as error:
        raise Undefined(str(error)) from None
    if not all(evaluator(condition.holds)(point) for condition in space.conditions):
        raise Undefined("a rate is negative")

    def in_numbers(rows: Sequence[Mapping[int, sp.Expr]]) -> list[dict[int, Number]]:
        number = cache(lambda rate: evaluator(rate)(point))
        return [{target: number(rate) for target, rate in row.items()} for row in rows]

    if (links := getattr(space.rows, "links", None)) is not None:
        rates = [evaluator(rate)(point) for rate in space.rows.rates]  # type: ignore[attr-defined]
        return Solved(definition, space, linked_weights(links, rates, report))
    clocks = [space.clocks.get(state) for state in space.states]
    if not any(clocks):
        return Solved(definition, space, stationary_weights(in_numbers(space.rows)))
    from numeric.clocks.stationary import clocked_weights

    moves, rings = zip(*map(moves_and_rings, range(len(clocks)), space.rows, clocks), strict=True)
    times = {clock: point[clock.handle].numeric for clock in definition.clocks}
    return Solved(
        definition, space, *clocked_weights(in_numbers(moves), in_numbers(rings), clocks, times)
    )


@lru_cache(maxsize=16)
def _with_values(definition: Definition, values: Values) -> Definition:
    return definition.at(dict(values))


def _total(terms: Any) -> Number:
    total = ZERO
    for term in terms:
        total = shortened(total + term)
    return total


@dataclass(frozen=True)
class Stationary:
    """The mean of ``of``; or if that is None, the probability of the state that the last arguments give."""

    definition: Definition
    symbols: tuple[sp.Symbol, ...]
    of: sp.Expr | None
    formula_at: Callable[[State], sp.Expr] | None = field(default=None, repr=False, compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.definition, self.symbols, self.of)

    def with_values(self, numbers: tuple[Number, ...]) -> tuple[Definition, sp.Expr, Point]:
        """The chain and the function with the exact numbers in place; and the other numbers."""
        point, state = dict(zip(self.symbols, numbers, strict=False)), numbers[len(self.symbols) :]
        exact = {
            x: sp.Rational(int(value.p), int(value.q))
            for x, value in point.items()
            if is_exact(value)
        }
        if (of := self.of) is None:
            pairs = zip(self.definition.symbols, map(as_integer, state), strict=True)
            of = indicator(sp.And(*(sp.false if at is None else sp.Eq(x, at) for x, at in pairs)))
        rest = {x: value for x, value in point.items() if x not in exact}
        return _with_values(self.definition, tuple(exact.items())), substitute(of, exact), rest

    def solved_at(self, point: dict[sp.Symbol, Number]) -> Solved:
        own = [(symbol, point[symbol]) for symbol in self.definition.parameters]
        exact = tuple((symbol, sp.Rational(int(x.p), int(x.q))) for symbol, x in own if is_exact(x))
        return _solved(
            self.definition, exact, tuple(item for item in own if not is_exact(item[1])), ctx.prec
        )

    def __call__(self, *numbers: Number) -> Number:
        point = dict(zip(self.symbols, numbers, strict=False))
        solved = self.solved_at(point)
        space, point = solved.space, laws_at(self.definition, point)[1]
        if self.of is None:
            position = space.positions.get(tuple(map(as_integer, numbers[len(self.symbols) :])))  # type: ignore[arg-type]
            return ZERO if position is None else solved.weights[position] / solved.total

        of = sp.Add(*(chance * x for chance, x in solved.definition.outcomes(self.of)))
        in_time, at_rings = split_by_clock(of, *self.definition.clocks)
        return (
            solved.weighed(in_time, solved.weights, point)
            + solved.weighed(at_rings, solved.rings, point)
        ) / solved.total


def without_clocks(
    definition: Definition, of: sp.Expr, point: Point
) -> tuple[Definition, sp.Expr, Point]:
    """The same mean of a chain in phases. Raises InputError unless the laws are of phase type."""
    laws, point = laws_at(definition, point)
    phased, hazards = in_phases(definition, laws)
    return phased, substitute(of, hazards), {x: y for x, y in point.items() if x not in hazards}


class InPhases(Stationary):
    """A second route for a finite chain with clocks."""

    def __call__(self, *numbers: Number) -> Number:
        try:
            definition, of, point = without_clocks(*self.with_values(numbers))
        except DeriveError as error:
            raise OutOfReach(str(error)) from None
        return Stationary(definition, tuple(point), of)(*point.values())


class Reached(Stationary):
    """1 for a state that the chain can reach, and else 0. Of endless states, only the first count."""

    def __call__(self, *numbers: Number) -> Number:
        state = tuple(map(floor, numbers[len(self.symbols) :]))
        if self.definition.unbounded:
            return fmpq(int(state in _first_states(self.with_values(numbers)[0])))
        return fmpq(
            int(self.solved_at(dict(zip(self.symbols, numbers, strict=False))).space.reaches(state))
        )


@lru_cache(maxsize=16)
def _first_states(definition: Definition) -> frozenset[State]:
    try:
        return frozenset(reached(definition, 300))
    except DeriveError as error:
        raise Undefined(str(error)) from None


class ChainValue(Computed):
    """Its arguments are a recipe, the values of the chain's parameters, and for P a state."""

    @classmethod
    def eval(cls, recipe: Recipe, *arguments: sp.Expr) -> sp.Expr | None:
        function: Any = recipe.function
        state = arguments[len(function.symbols) :]
        if function.formula_at is None or not all(x.is_Integer for x in state):
            return None
        return substitute(
            function.formula_at(tuple(map(int, state))),
            dict(zip(function.symbols, arguments, strict=False)),
        )

    @property
    def name(self) -> str:
        return self.args[0].label

    @property
    def shown_arguments(self) -> tuple[sp.Expr, ...]:
        return self.args[1 + len(self.args[0].function.symbols) :]

    def enclose(self, value_of: Callable[..., Number]) -> Number:
        return self.args[0].function(*map(value_of, self.args[1:]))


class OrInNumbers(Computed):
    """A formula; or where that is 0/0, as it may be when two roots meet, the same mean in numbers."""

    name = "or_in_numbers"

    def traced(self, program: Any) -> str:
        return program.of(self.args[0])

    def enclose(self, value_of: Callable[..., Number]) -> Number:
        try:
            return value_of(self.args[0])
        except (Undefined, Imprecise):
            return value_of(self.args[1])
