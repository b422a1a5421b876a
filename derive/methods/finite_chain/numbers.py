"""The node that stands for a stationary mean until the chain's parameters have numbers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import ctx, fmpq

from derive.algebra.expressions import Computed, indicator, substitute
from derive.base.errors import DeriveError
from derive.laws.law import Recipe
from derive.methods.finite_chain.exploration import (
    OverStates,
    State,
    StateSpace,
    Values,
    explored,
    reached,
)
from derive.methods.transitions import Definition
from numeric.certain.evaluator import evaluator
from numeric.certain.memo import memo
from numeric.certain.scalars import ZERO, Number, as_integer, floor, is_exact, shortened
from numeric.errors import Imprecise, Undefined
from numeric.finite.stationary import stationary_weights

Point = dict[sp.Symbol, Number]


@memo(16)
def _solved(
    definition: Definition, exact: Values, inexact: tuple[tuple[sp.Symbol, Number], ...], bits: int
) -> tuple[StateSpace, list[Number], Number]:
    if loose := {symbol for symbol, _ in inexact} & set(definition.shaping):
        raise Undefined(f"{min(map(str, loose))} shapes the chain, so it must be a rational number")
    try:
        space = explored(definition, exact)
    except DeriveError as error:
        raise Undefined(str(error)) from None
    point = dict(inexact)
    if not all(evaluator(condition.holds)(point) for condition in space.conditions):
        raise Undefined("a rate is negative")
    rates = {rate: evaluator(rate)(point) for rate in space.rates}
    weights = stationary_weights(
        [{target: rates[rate] for target, rate in row.items()} for row in space.rows]
    )
    return space, weights, _total(weights)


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

    def solved_at(self, point: dict[sp.Symbol, Number]) -> tuple[StateSpace, list[Number], Number]:
        own = [(symbol, point[symbol]) for symbol in self.definition.parameters]
        exact = tuple((symbol, sp.Rational(int(x.p), int(x.q))) for symbol, x in own if is_exact(x))
        return _solved(
            self.definition, exact, tuple(item for item in own if not is_exact(item[1])), ctx.prec
        )

    def __call__(self, *numbers: Number) -> Number:
        point = dict(zip(self.symbols, numbers, strict=False))
        space, weights, total = self.solved_at(point)
        if self.of is None:
            position = space.positions.get(tuple(map(as_integer, numbers[len(self.symbols) :])))  # type: ignore[arg-type]
            return ZERO if position is None else weights[position] / total
        evaluate = evaluator(self.of)
        value = OverStates(
            self.of,
            self.definition.symbols,
            lambda at: evaluate(point | {s: fmpq(x) for s, x in at.items()}),
        )
        return (
            _total(
                weight * value(state) for state, weight in zip(space.states, weights, strict=True)
            )
            / total
        )


class Reached(Stationary):
    """1 for a state that the chain can reach, and else 0. Of endless states, only the first count."""

    def __call__(self, *numbers: Number) -> Number:
        state = tuple(map(floor, numbers[len(self.symbols) :]))
        if self.definition.unbounded:
            return fmpq(int(state in _first_states(self.with_values(numbers)[0])))
        return fmpq(
            int(self.solved_at(dict(zip(self.symbols, numbers, strict=False)))[0].reaches(state))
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

    def enclose(self, value_of: Callable[..., Number]) -> Number:
        try:
            return value_of(self.args[0])
        except (Undefined, Imprecise):
            return value_of(self.args[1])
