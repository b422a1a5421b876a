"""How a time's formula is checked in numbers, and what every law of a time shares."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp
from flint import fmpq

from derive.algebra.expressions import Binder, cases, substitute
from derive.algebra.implicit import Root
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter, sequence
from derive.formulas.checks import Agreement, Identity
from derive.formulas.derivation import Step
from derive.formulas.quantity import Quantity, meanings_of
from derive.formulas.reading import (
    Check,
    Reading,
    certain,
    few_points,
    has_series_of_sums,
    meaning_of,
)
from derive.notation.display import Equation
from derive.notation.printer import Written
from numeric.certain.digits import settled
from numeric.certain.scalars import Number, sign
from numeric.errors import OutOfReach

x, t, s = (sp.Symbol(name, nonnegative=True) for name in "xts")
p = sp.Symbol("p", real=True)
ARGUMENTS = (*(Parameter(y, example="1/2") for y in (x, t, s)), Parameter(p, example="19/20"))
SHARE = Condition((p > 0) & (p < 1), "a quantile needs a p between 0 and 1")
_DIGITS, _QUANTILE_DIGITS, _MOST_DOUBLINGS = 8, 13, 62


@dataclass(frozen=True, eq=False, kw_only=True)
class SecondRoute(Reading):
    """``second`` gives the measure at a point by other means."""

    second: Callable[[Domain], Any]

    def checks(self, equations: Sequence[Equation], domain: Domain) -> Iterator[Check]:
        for check in super().checks(equations, domain):
            if (
                isinstance(check, Identity)
                and check.left != check.right
                and has_series_of_sums(check.left)
            ):
                within = domain.extended(check.variables)
                for point in few_points(within, 1):
                    yield Agreement(*(self.in_mpmath(x, point) for x in (check.left, check.right)))
            else:
                yield check

    def recomputed(
        self, symbol: sp.Expr, equations: Sequence[Equation], domain: Domain
    ) -> Iterator[Agreement]:
        for point in few_points(domain, 2):
            own = certain(point, self.read(symbol), digits=_DIGITS + 2)
            yield Agreement(own, self.second(point), _DIGITS, 1e-4, route="in numbers")


class AtPoints(Reading):
    """For nested sums, on which the prover would only spend its time."""

    def checks(self, equations: Sequence[Equation], domain: Domain) -> Iterator[Agreement]:
        for equation in equations:
            left, right, when = self.read(self.spelt(equation))
            when, variables = self._scope(left, right, when)
            within = domain.extended(variables, map(Condition, sp.And.make_args(when)))
            for point in few_points(within, 2):
                yield Agreement(certain(point, left), certain(point, right), route="in numbers")

    def recomputed(
        self, symbol: sp.Expr, equations: Sequence[Equation], domain: Domain
    ) -> Iterator[Agreement]:
        return self.checks(equations, domain)


def in_numbers(
    symbol: sp.Expr,
    node: sp.Expr,
    meaning: str,
    how: str,
    domain: Domain,
) -> Quantity:
    """A measure without a formula. It is printed as its ``meaning``, and checked by a second route."""
    words = Written(meaning, real=True)
    reading = SecondRoute(
        lambda: meaning_of(symbol, node) | {words: node},
        ARGUMENTS,
        needs_values=True,
        second=in_doubles(node),
    )
    within = domain.extended(y for y in ARGUMENTS if symbol.has(y.unknown))

    def agrees(printed: Sequence[Equation]) -> Iterator[Agreement]:
        return reading.recomputed(symbol, printed, within)

    step = Step(
        how, (Equation(symbol, words),), domain, agrees, "it has that value", _reading=reading
    )
    return Quantity(symbol, node, steps=(step,), definition=words)


def in_doubles(node: sp.Expr) -> Callable[[Domain], float]:
    """By the dense matrices of the node's function."""
    return lambda point: settled(
        lambda: node.args[0].function.second(*(point.calculation(y)() for y in node.args[1:]))
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Inverse(Reading):
    """A quantile is checked by putting it back into the tail."""

    test: Callable[[sp.Expr], Iterator[Agreement]]

    def checks(self, equations: Sequence[Equation], domain: Domain) -> Iterator[Check]:
        """No root of a series of sums can be enclosed, so that is left to the test."""
        for check in super().checks(equations, domain):
            if not (isinstance(check, Identity) and has_series_of_sums(check.left)):
                yield check

    def recomputed(
        self, symbol: sp.Expr, equations: Sequence[Equation], domain: Domain
    ) -> Iterator[Agreement]:
        return self.test(self.read(symbol))


def quantile(name: str, tail: Quantity, domain: Domain, *needs: Condition) -> Quantity:
    """The time that is exceeded with the chance 1 - p. A single exponential is solved for it."""
    symbol, (time,), place = sequence(f"{name}_quantile")(p), tail.symbol.args, sp.Dummy(real=True)

    def solved(function: sp.Expr, at_once: sp.Expr) -> sp.Expr:
        at_once = sp.S.One if is_never_at_once else at_once
        root = Root.binding(substitute(function, {time: place}) - 1 + p, place, 0, sp.oo)
        return cases([(root, at_once > 1 - p if at_once != 1 else sp.true), (sp.S.Zero, sp.true)])

    def start(function: sp.Expr) -> sp.Expr:
        return substitute(function, {time: 0})

    is_never_at_once = (name == "W" and tail.is_stationary) or start(tail.body) == 1
    weight, decay = tail.body.as_independent(time, as_Add=False)
    if tail.body == 0:
        found = Quantity(symbol, tail.body)
    elif isinstance(decay, sp.exp) and not (rate := sp.diff(-decay.args[0], time)).has(time):
        body = cases(
            [
                (sp.log(weight / (1 - p)) / rate, weight > 1 - p if weight != 1 else sp.true),
                (sp.S.Zero, sp.true),
            ]
        )
        found = Quantity(symbol, body, tail.parts)
    else:
        shown, body, stable = (
            solved(y, start(y)) for y in (tail.symbol, tail.expanded, tail.computable)
        )
        found = Quantity(symbol, body, stable_form=stable, definition=shown)

    def meets_the_tail(claimed: sp.Expr) -> Iterator[Agreement]:
        value = substitute(
            claimed,
            meaning_of(tail.symbol, tail.computable)
            | {q.symbol: q.computable for q in found.parts},
        )
        for point in few_points(within, 1):
            there = certain(point, value, digits=_QUANTILE_DIGITS + 4)
            chance = certain(
                point,
                substitute(tail.computable, {time: place}),
                {place: there},
                _QUANTILE_DIGITS + 2,
            )
            wanted = 1 - certain(point, p)
            yield Agreement(
                chance,
                wanted if there else min(chance, wanted),
                _QUANTILE_DIGITS,
                route="in numbers",
            )

    within = domain.extended(ARGUMENTS[-1:], (*tail.conditions, SHARE, *needs))
    step = Step(
        "The quantile is where the tail has fallen to 1 - p.",
        (Equation(symbol, found.body if found.definition is None else found.definition),),
        within,
        lambda printed: meets_the_tail(printed[0].right),
        "the tail has that value there",
        _reading=_Inverse(lambda: meanings_of(tail, found), test=meets_the_tail),
    )
    return Quantity(
        symbol,
        found.body,
        found.parts,
        (*tail.all_steps, step),
        conditions=(*tail.conditions, SHARE, *needs),
        stable_form=found.stable_form,
        definition=found.definition,
        no_formula=tail.no_formula,
        is_stationary=tail.is_stationary,
    )


class _FirstSlot(Binder):
    """The least whole number at which a falling function of BOUND is at most 0."""

    name, places, needs_form = "first_slot", 1, False

    def enclose(self, value_of: Callable[..., Number]) -> Number:
        def has_fallen(slot: int) -> bool:
            return sign(value_of(self.args[0], {self.variable: fmpq(slot)})) <= 0

        if (high := next((2**k for k in range(_MOST_DOUBLINGS) if has_fallen(2**k)), None)) is None:
            raise OutOfReach("the quantile is too far out")
        return fmpq(bisect_left(range(high), True, key=has_fallen))


def quantile_in_slots(
    symbol: sp.Expr, tail: Quantity, domain: Domain, *needs: Condition
) -> Quantity:
    place = sp.Dummy(real=True)
    shown, body = (
        _FirstSlot.binding(substitute(y, {t: place}) - 1 + p, place)
        for y in (tail.symbol, tail.computable)
    )
    step = Step(
        "The quantile is the first slot at which the tail has fallen to 1 - p.",
        (Equation(symbol, shown),),
        domain.extended(ARGUMENTS[-1:], (*tail.conditions, SHARE, *needs)),
        _reading=Reading(
            lambda: meaning_of(tail.symbol, tail.computable) | meaning_of(symbol, body)
        ),
    )
    return Quantity(
        symbol,
        body,
        steps=(*tail.all_steps, step),
        conditions=(*tail.conditions, SHARE, *needs),
        definition=shown,
    )
