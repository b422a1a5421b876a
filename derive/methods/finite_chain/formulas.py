"""The stationary law of a listed chain as reduced rational functions of its rates."""

from collections import defaultdict
from functools import cached_property, partial, reduce
from math import gcd, lcm
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpz_mpoly_ctx

from derive.algebra.polynomials import Field
from derive.algebra.tidy import factored
from derive.base.progress import report
from derive.methods.finite_chain.exploration import StateSpace
from numeric.finite.polynomial import MOST_TERMS, most_terms, polynomial_weights

_MOST_TERMS_FACTORED = 60


def _common_multiple(polynomials: list[Any]) -> Any:
    return reduce(lambda a, b: a * b / a.gcd(b), polynomials)


class Formulas:
    """Whatever in a rate is not arithmetic, such as exp(-a), counts as a variable of its own."""

    def __init__(self, space: StateSpace, others: list[sp.Expr]) -> None:
        """``others`` are the values that the measures take."""
        self._space, self._field = space, Field([*space.rates, *others])
        self._one = self._field.fraction(sp.S.One)[0]

    @cached_property
    def _rows(self) -> list[dict[int, Any]]:
        """With the time scaled so that every rate is a polynomial with whole coefficients."""
        fractions = [self._field.fraction(rate) for rate in self._space.rates]
        below = _common_multiple([self._one, *(bottom for _, bottom in fractions)])
        scaled = [top * below / bottom for top, bottom in fractions]
        whole = lcm(*(int(c.q) for rate in scaled for c in rate.coeffs()))
        rates = {
            rate: self._ring.from_dict({powers: (c * whole).p for powers, c in polynomial.terms()})
            for rate, polynomial in zip(self._space.rates, scaled, strict=True)
        }
        return [{target: rates[rate] for target, rate in row.items()} for row in self._space.rows]

    @cached_property
    def _ring(self) -> Any:
        return fmpz_mpoly_ctx.get(("x", self._one.context().nvars()), "lex")

    @cached_property
    def weights(self) -> list[Any]:
        return polynomial_weights(self._rows, self._ring, report)

    @property
    def excess(self) -> str:
        """Why there are no weights, and what would help."""
        names = sorted(map(str, sp.Tuple(*self._space.rates).free_symbols))
        terms = partial(most_terms, self._rows, self._ring)
        needed = next((k for k in range(1, len(names)) if terms(k) <= MOST_TERMS), len(names))
        return (
            f"it could have {terms():,} terms, and the limit is {MOST_TERMS:,}; "
            f"give numbers to {needed} of {', '.join(names)}, or make the chain smaller"
        )

    @cached_property
    def _total(self) -> Any:
        return self._rational(sum(self.weights))

    def _rational(self, polynomial: Any) -> Any:
        return fmpq_mpoly(polynomial, self._one.context())

    def unbalanced_states(self) -> int:
        """By substitution into the balance equations."""
        surplus = [self._ring.constant(0) for _ in self._rows]
        for source, row in enumerate(self._rows):
            for target, rate in row.items():
                flow = self.weights[source] * rate
                surplus[source] += flow
                surplus[target] -= flow
        return sum(not x.is_zero() for x in surplus) + self._total.is_zero()

    def mean(self, values: list[sp.Expr]) -> sp.Expr:
        """``values`` has one for each state."""
        by_value: dict[sp.Expr, Any] = defaultdict(lambda: self._ring.constant(0))
        for value, weight in zip(values, self.weights, strict=True):
            by_value[value] = by_value[value] + weight if value != 0 else by_value[value]
        fractions = [
            (*self._field.fraction(value), self._rational(weight))
            for value, weight in by_value.items()
        ]
        below = _common_multiple([bottom for _, bottom, _ in fractions])
        top = sum((a * weight * (below / b) for a, b, weight in fractions), self._one * 0)
        bottom = self._total * below
        common = top.gcd(bottom)
        top, bottom = top / common, bottom / common
        scale = lcm(*(int(c.q) for side in (top, bottom) for c in side.coeffs()))
        scale = fmpq(
            scale, gcd(*(int((c * scale).p) for side in (top, bottom) for c in side.coeffs()))
        )
        quotient = self._field.expression(top * scale) / self._field.expression(bottom * scale)
        is_short = len(top) + len(bottom) <= _MOST_TERMS_FACTORED
        return factored(quotient) if is_short and not quotient.has(sp.Piecewise) else quotient
