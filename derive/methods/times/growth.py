"""How much of a mean at a time t can lie on paths that have climbed past a cut."""

import math

import sympy as sp
from flint import arb

from derive.algebra.expressions import substitute
from derive.methods.finite_chain.numbers import Point
from derive.process.definition import Definition
from numeric.certain.evaluator import evaluator
from numeric.certain.scalars import Number
from numeric.errors import OutOfReach

_POWER = 8


class Growth:
    """Bounds in S, the sum of the unbounded variables, which must not be negative."""

    def __init__(self, definition: Definition, point: Point) -> None:
        self._definition, self._point = definition, point
        self._variables = {v.symbol: v for v in definition.variables}

    def _number(self, expr: sp.Expr) -> arb:
        return arb(evaluator(expr)(self._point))

    def _bound(self, expr: sp.Expr) -> tuple[arb, int]:
        """C and d, with |expr| <= C (1 + S)^d."""
        if not expr.has(*self._variables):
            return abs(self._number(expr)).upper(), 0
        if (variable := self._variables.get(expr)) is not None and variable.low >= 0:
            return (arb(1), 1) if variable.high is sp.oo else (self._number(variable.high), 0)
        if variable is not None and variable.high is not sp.oo:
            return self._number(variable.high - 2 * variable.low), 0
        if isinstance(expr, sp.Piecewise | sp.Add | sp.Mul | sp.Min | sp.Max | sp.floor | sp.Abs):
            parts = [self._bound(x[0] if isinstance(expr, sp.Piecewise) else x) for x in expr.args]
            if expr.is_Mul:
                return math.prod((x for x, _ in parts), start=arb(1)), sum(d for _, d in parts)
            if isinstance(expr, sp.Min) and all(x.is_nonnegative for x in expr.args):
                return min(parts, key=lambda x: x[1])
            return sum((x for x, _ in parts), arb(int(isinstance(expr, sp.floor)))), max(
                d for _, d in parts
            )
        base, exponent = expr.as_base_exp()
        if exponent.is_Rational and exponent > 0 and exponent != 1:
            size, degree = self._bound(base)
            return size ** self._number(exponent), math.ceil(degree * exponent)
        least = substitute(base, {x: v.low for x, v in self._variables.items()})
        if (
            exponent.is_negative
            and least.is_positive
            and sp.expand(base - least).is_nonnegative
            and exponent.is_number
        ):
            return self._number(least**exponent).upper(), 0
        if not base.has(*self._variables):
            size = abs(self._number(base))
            if (exponent.is_nonnegative and size <= 1) or (exponent.is_nonpositive and size >= 1):
                return arb(1), 0
        raise OutOfReach("no polynomial is known to bound a rate or the measure")

    def _rise(self, value: sp.Expr, own: sp.Symbol) -> sp.Expr:
        """An upper bound on the change of a variable."""
        if isinstance(value, sp.Piecewise | sp.Max | sp.Min):
            parts = (x[0] if isinstance(value, sp.Piecewise) else x for x in value.args)
            return (sp.Min if isinstance(value, sp.Min) else sp.Max)(
                *(self._rise(x, own) for x in parts)
            )
        constant, rest = sp.expand(value - own).as_coeff_Add()
        return constant if rest.is_nonpositive else sp.oo

    def beyond(self, of: sp.Expr, time: Number, escaped: arb) -> arb:
        """By Hölder's inequality, from a high moment of S: that of Poisson jumps, or by Gronwall's lemma."""
        size, degree = self._bound(of)
        if degree == 0 or escaped.is_zero():
            return size * escaped
        definition, rate, jump, is_linear = self._definition, arb(0), 0, False
        places = [definition.symbols.index(x) for x in definition.unbounded]
        for move in definition.transitions:
            if (
                rise := sp.Add(*(self._rise(move.to[i], definition.symbols[i]) for i in places))
            ) > 0:
                most, power = self._bound(move.rate)
                if power > 1 or rise is sp.oo:
                    raise OutOfReach(
                        "the chain may explode, as it rises faster than in proportion to its size"
                    )
                rate, jump, is_linear = (
                    rate + most,
                    max(jump, int(sp.ceiling(rise))),
                    is_linear or power == 1,
                )
        first, order = (
            arb(1 + sum(int(definition.variables[i].start) for i in places)),
            _POWER * degree,
        )
        if is_linear:
            norm = first * (rate * time * ((1 + jump) ** order - 1) / order).exp()
        else:
            norm = first + jump * (rate * time + order)
        return size * norm**degree * escaped / escaped.root(_POWER)
