"""The node for a measure of a customer's times: in balls, and as a loop over the places in doubles."""

from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import ctx, fmpq

from derive.algebra.expressions import Binder, substitute
from numeric.certain.memo import memo
from numeric.certain.scalars import Number, floor
from numeric.doubles.program import Program, Rule, expm1
from numeric.transients.tagged import Queue, seen_queue

KINDS = ("Wq_tail", "W_tail", "Wq_star", "W_star", "Var_Wq", "Var_W", "in_time")


@memo(8)
def _queue(
    births: tuple[Number, ...], endless: bool, servers: int, mu: Number, alpha: Number, bits: int
) -> Queue:
    return seen_queue(
        lambda state: births[0 if endless else state],
        None if endless else len(births),
        servers,
        mu,
        alpha,
    )


class Tagged(Binder):
    """(the birth rate, kind, size, c, mu, alpha, argument): one of the sums below, in one pass."""

    name, places, needs_form = "waiting", 7, False

    def enclose(self, value_of: Callable[..., Number]) -> Number:
        birth, kind, last, *others = self.operands
        servers, mu, alpha, argument = map(value_of, others)
        states = range(1 if last is sp.oo else floor(value_of(last)))
        births = tuple(value_of(birth, {self.variable: fmpq(state)}) for state in states)
        return _queue(births, last is sp.oo, floor(servers), mu, alpha, ctx.prec).measure(
            KINDS[kind], argument
        )

    def traced(self, program: Program) -> str:
        return program.of(_Loop(program, self).measure(KINDS[self.args[1]]))


class _Loop:
    """The recurrences of ``Queue``. The weights are relative to that of the last state with a free server."""

    def __init__(self, program: Program, node: Tagged) -> None:
        self._program, self._node, self._j = program, node, sp.Dummy(integer=True)
        self._size, self._c, self._mu, self._alpha, self._x = node.operands[2:]
        self._state: dict[sp.Symbol, tuple[sp.Expr, sp.Expr]] = {}

    def _birth(self, state: sp.Expr) -> sp.Expr:
        return substitute(self._node.args[0], {self._node.variable: state})

    def _rate(self, place: sp.Expr) -> sp.Expr:
        return self._c * self._mu + place * self._alpha

    def _next(self, first: Any, update: Callable[[sp.Expr], sp.Expr]) -> sp.Expr:
        """The value at the place j, of what has ``first`` at 0."""
        now = update(before := sp.Dummy())
        self._state[before] = sp.S(first), now
        return sp.UnevaluatedExpr(now)

    def _late(self, first: sp.Expr) -> sp.Expr:
        j, span = (
            self._j,
            -expm1(-self._alpha * self._x) / self._alpha if self._alpha != 0 else self._x,
        )
        term = sp.Dummy()
        self._state[term] = (
            sp.exp(-first * self._x),
            term * (first + (j - 1) * self._alpha) * span / j,
        )
        return self._next(0, lambda total: total + term)

    def _means(self, *functions: tuple[Any, sp.Expr, sp.Expr]) -> list[sp.Expr]:
        """Each has its value at a free server, that at the place j, and a bound."""
        program, j, c, lam = self._program, self._j, self._c, self._birth(sp.S.Zero)
        step = {(free := sp.Dummy()): (sp.S.One, 1 + free * j * self._mu / self._birth(j))}
        free = program.symbol_for(program.loop(j, sp.S.One, c - 1, step)[0])
        weight, last = (
            self._next(1, lambda x: x * self._birth(c + j - 1) / self._rate(j - 1)),
            self._size - c,
        )
        if self._size is sp.oo:
            surplus = sp.Max(lam - self._rate(sp.S.Zero), 0)
            last = Rule(
                sp.Symbol("count_for"), surplus / self._alpha + 10 * sp.sqrt(lam / self._alpha) + 25
            )
        for first, value, _ in ((1, 1, 1), *functions):
            self._next(first * free, lambda total: total + weight * value)  # noqa: B023
        found = map(program.symbol_for, program.loop(j, sp.S.One, last, self._state))
        final, mass, *totals = list(found)[-len(functions) - 2 :]
        room = self._rate(last) - lam if self._size is sp.oo else sp.oo
        lost = (
            sp.Piecewise((Rule(sp.Symbol("doubt"), final * lam / room), room > 0))
            if room is not sp.oo
            else 0
        )
        return [
            (total + lost * x[2]) / (mass + lost)
            for total, x in zip(totals, functions, strict=True)
        ]

    def measure(self, name: str) -> sp.Expr:
        j, x, mu, alpha, one = self._j, self._x, self._mu, self._alpha, sp.S.One
        rate, served, in_all = (
            self._rate(j),
            self._rate(0 * j) / self._rate(j),
            int("Wq" not in name),
        )
        if name == "in_time":
            return self._means((1, served * (1 - self._late(self._rate(one))), one))[0]
        if name.endswith("_star"):
            first = (mu / (mu + x)) ** in_all
            return self._means(
                (
                    first,
                    self._next(first, lambda y: (alpha + self._rate(j - 1) * y) / (rate + x)),
                    one,
                )
            )[0]
        if name.endswith("_tail"):
            present, first = (
                sp.exp(-alpha * x) * self._late(self._rate(0 * j)),
                in_all * sp.exp(-mu * x),
            )
            if in_all and self._rate(one) == mu:
                present += self._next(first, lambda y: y * mu * x / j)
            elif in_all:
                weight = self._next(first, lambda y: y * self._rate(j - 1) / (rate - mu))
                present += weight * (1 - self._late(self._rate(one) - mu))
            return self._means((first, present, one))[0]
        ahead, longest = j + in_all * self._c, 1 / mu + 1 / alpha if self._size is sp.oo else one
        square = 2 * self._next(in_all * self._c / mu, lambda y: y + ahead / rate) / rate
        mean, square = self._means(
            (in_all / mu, ahead / rate, longest), (2 * in_all / mu**2, square, 2 * longest**2)
        )
        return square - mean**2
