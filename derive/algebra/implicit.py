"""Numbers that are defined rather than written out: a root, a coefficient, a sum of residues."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import sympy as sp

from derive.algebra.cases import settled
from derive.algebra.expressions import Binder, rewrite
from derive.algebra.facts import Facts
from derive.algebra.polynomials import (
    Stuck,
    coefficients,
    leaves,
    normal,
    numerator_and_denominator,
)
from derive.algebra.signs import NEGATIVE, POSITIVE
from derive.algebra.telescoping import value
from derive.algebra.tidy import factored
from numeric.certain.scalars import Number, as_integer
from numeric.errors import Undefined, Untraceable
from numeric.transforms import power_series, residues, roots
from numeric.transforms.taylor import taylor_coefficient

ValueOf = Callable[..., Number]

_COEFFICIENTS_WRITTEN_OUT, _HIGHEST_POWER_TRACED = 6, 12


class Root(Binder):
    """Root(f, low, high): where f changes sign between the two, as a function of BOUND."""

    name, places = "root", 3
    # With a function's form in place, an exact 0 would cancel a divisor that is 0 at the root.
    needs_form = False

    def enclose(self, value_of: ValueOf) -> Number:
        equation, low, high = self.operands
        end = None if high is sp.oo else value_of(high)
        return roots.root_between(
            lambda z: value_of(equation, {self.variable: z}), value_of(low), end
        )

    def traced(self, program: Any) -> str:
        return program.root(self.args[0], self.variable, *self.operands[1:])

    def written_out(self, facts: Facts | None = None) -> sp.Expr:
        """In radicals, if at most a quadratic is left once a root at an end is removed.

        The sign at either end tells the branch, wherever the function does change sign.
        """
        equation, low, high = self.operands
        z, facts = self.variable, facts or Facts()
        if equation.has(sp.Piecewise):
            inside = [z > low, *[z < high] * (high is not sp.oo)]
            equation = settled(equation, facts.given(inside))
        plain = self if equation == self.args[0] else self.func(equation, *self.args[1:])
        parts = coefficients(sp.numer(sp.together(equation)), z)
        for end in (x for x in (low, high) if x is not sp.oo):
            while parts is not None and len(parts) > 2 and normal(value(parts, end)) == 0:
                parts = coefficients(value(parts, z) / (z - end), z)
        if parts is None or len(parts) not in (2, 3):
            return plain
        if len(parts) == 2:
            return factored(-parts[0] / parts[1])
        constant, slope, curve = parts = (
            [-x for x in parts] if facts.signs(parts[2]) == NEGATIVE else parts
        )
        at_low = facts.signs(value(parts, low))
        at_high = POSITIVE if high is sp.oo else facts.signs(value(parts, high))
        is_larger, is_smaller = (
            at_high == POSITIVE or at_low == NEGATIVE,
            at_high == NEGATIVE or at_low == POSITIVE,
        )
        if facts.signs(curve) != POSITIVE or is_larger == is_smaller:
            return plain
        radical = sp.sqrt(normal(slope**2 - 4 * constant * curve))
        return (factored(-slope) + (radical if is_larger else -radical)) / factored(2 * curve)


class Coefficient(Binder):
    """Coefficient(f, n): that of the n-th power of BOUND in the Taylor series of f."""

    name, places = "coefficient", 2

    def enclose(self, value_of: ValueOf) -> Number:
        index = as_integer(value_of(self.args[1]))
        if index is None:
            raise Undefined("a coefficient's index is not a whole number")
        varying = (x for x in leaves(self.args[0]) if self.variable in x.free_symbols)
        if any(x != self.variable and not (x.is_Pow and x.exp.is_integer) for x in varying):
            return taylor_coefficient(self.args[0], self.variable, index, value_of)
        return power_series.coefficient(
            *power_series.as_quotient(self.args[0], self.variable, value_of), index
        )

    def traced(self, program: Any) -> str:
        from numeric.transforms.recurrences import traced_coefficient

        return traced_coefficient(program, *_quotient(self), self.args[1])

    def written_out(self) -> sp.Expr:
        function, index = self.operands
        if not index.is_Integer or not 0 <= index <= _COEFFICIENTS_WRITTEN_OUT:
            return self
        found = taylor(function, self.variable, int(index) + 1)
        return self if found is None else factored(found[-1])


class Residues(Binder):
    """Residues(f, x): the sum, over the poles of a rational f, of those of f exp(BOUND x)."""

    name, places = "residues", 2

    def enclose(self, value_of: ValueOf) -> Number:
        top, bottom = power_series.as_quotient(self.args[0], self.variable, value_of)
        return residues.inverse_laplace(top, bottom, value_of(self.args[1]))

    def traced(self, program: Any) -> str:
        from numeric.transforms.recurrences import traced_inverse

        return traced_inverse(program, *_quotient(self), self.args[1])


class Abscissa(Binder):
    """Abscissa(f): the largest real part among the roots of a polynomial."""

    name, places = "abscissa", 1

    def enclose(self, value_of: ValueOf) -> Number:
        return residues.abscissa(power_series.as_quotient(self.args[0], self.variable, value_of)[0])


class InnerFactor(sp.Function):
    """InnerFactor(j, c0, c1, ...): coefficient j of the polynomial's monic factor in the unit disc."""

    name = "inner_factor"

    def enclose(self, value_of: ValueOf) -> Number:
        return roots.inner_factor([value_of(part) for part in self.args[1:]])[int(self.args[0])]


def _quotient(node: Binder) -> tuple[list[sp.Expr], list[sp.Expr]]:
    """The coefficients of its function, in lowest terms."""
    powers = (x.exp for x in node.args[0].atoms(sp.Pow) if x.exp.is_Integer)
    with suppress(Stuck):
        if max(map(abs, powers), default=0) <= _HIGHEST_POWER_TRACED:
            top, bottom = (
                coefficients(x, node.variable) for x in numerator_and_denominator(node.args[0])
            )
            if top and bottom:
                return list(top), list(bottom)
    raise Untraceable


def taylor(function: sp.Expr, variable: sp.Symbol, count: int) -> list[sp.Expr] | None:
    """The first Taylor coefficients at 0; None unless the function is rational and finite there."""
    top, bottom = (coefficients(part, variable) for part in numerator_and_denominator(function))
    if top is None or bottom is None or bottom[0] == 0:
        return None
    found: list[sp.Expr] = []
    for order in range(count):
        known = sp.Add(
            *(below * found[order - i] for i, below in enumerate(bottom[1 : order + 1], 1))
        )
        found.append(normal(((top[order] if order < len(top) else 0) - known) / bottom[0]))
    return found


def written_out(expr: sp.Basic, kinds: tuple[Any, ...] = (Root, Coefficient)) -> sp.Basic:
    """``expr`` with what can be made explicit made so."""

    def explicit(node: Any) -> Any:
        try:
            return node.written_out() if isinstance(node, kinds) else node
        except Stuck:
            return node

    return rewrite(expr, explicit) if expr.has(*kinds) else expr
