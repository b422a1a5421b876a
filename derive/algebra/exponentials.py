"""Calculus on sums of terms c * X^k * exp(-r X), which the generator maps to such sums."""

from collections import defaultdict

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.polynomials import Stuck, coefficients, leaves, normal
from derive.algebra.tidy import factored

# (c, k, r) stands for c * X^k * exp(-r X).
Term = tuple[sp.Expr, int, sp.Expr]

HIGHEST_POWER = 16


class NotElementary(Stuck):
    """``part`` is no such sum in ``variable``."""

    def __init__(self, part: sp.Expr, variable: sp.Symbol) -> None:
        super().__init__(part)
        self.part, self.variable = part, variable


def terms_of(expr: sp.Expr, variable: sp.Symbol) -> list[Term]:
    by_rate: dict[sp.Expr, sp.Expr] = defaultdict(int)
    for rate, polynomial in _split(expr, variable):
        by_rate[normal(rate)] += polynomial
    found = []
    for rate, polynomial in by_rate.items():
        parts = coefficients(polynomial, variable)
        if parts is None or len(parts) > HIGHEST_POWER + 1:
            raise NotElementary(polynomial, variable)
        found += [(part, power, rate) for power, part in enumerate(parts) if part != 0]
    return found


def _split(expr: sp.Expr, variable: sp.Symbol) -> list[tuple[sp.Expr, sp.Expr]]:
    if all(leaf == variable or variable not in leaf.free_symbols for leaf in leaves(expr)):
        return [(sp.S.Zero, expr)]
    if expr.is_Add:
        return [pair for term in expr.args for pair in _split(term, variable)]
    base, exponent = expr.as_base_exp()
    if variable not in base.free_symbols and base.is_positive:
        parts = coefficients(exponent, variable)
        if parts is not None and len(parts) <= 2:
            return [(-sp.log(base) * sp.Add(*parts[1:]), base ** parts[0])]
    if expr.is_Mul or (expr.is_Pow and exponent.is_Integer and 1 < exponent <= HIGHEST_POWER):
        found = [(sp.S.Zero, sp.S.One)]
        for factor in expr.args if expr.is_Mul else [base] * int(exponent):
            found = [(r + s, a * b) for r, a in found for s, b in _split(factor, variable)]
        return found
    raise NotElementary(expr, variable)


def limit_at_zero(expr: sp.Expr, small: sp.Symbol) -> sp.Expr:
    """The limit of a quotient whose exponentials in ``small`` tend to 1, by their Taylor series."""
    leading = []
    for side in sp.fraction(factored(expr)):
        factors = [
            _leading_term(base, small, times)
            for base, times in map(_whole_power, sp.Mul.make_args(side))
        ]
        leading.append(sp.Mul(*factors))
    return substitute(factored(leading[0] / leading[1]), {small: 0})


def _whole_power(factor: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    return (
        (factor.base, factor.exp) if factor.is_Pow and factor.exp.is_Integer else (factor, sp.S.One)
    )


def _leading_term(expr: sp.Expr, small: sp.Symbol, times: sp.Expr) -> sp.Expr:
    terms = terms_of(expr, small)
    for order in range(4 * HIGHEST_POWER):
        parts = (
            c * (-r) ** (order - k) / sp.factorial(order - k) for c, k, r in terms if k <= order
        )
        if (coefficient := normal(sp.Add(*parts))) != 0:
            return (coefficient * small**order) ** times
    return sp.S.Zero
