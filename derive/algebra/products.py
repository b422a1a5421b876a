"""Closes a product over a range, factor by factor."""

from collections.abc import Callable

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.expressions import ranged
from derive.algebra.facts import Facts, Split
from derive.algebra.inequalities import as_row
from derive.algebra.polynomials import Factors, Stuck, coefficients, normal
from derive.algebra.signs import NEGATIVE, POSITIVE
from derive.algebra.special import POSITION, Gamma, Prefix, at
from derive.algebra.telescoping import polynomial_sum

Leftover = Callable[[sp.Expr], sp.Expr]


def closed_product(
    term: Factors, index: sp.Symbol, low: sp.Expr, high: sp.Expr, leftover: Leftover
) -> sp.Expr:
    """The product for high >= low - 1. ``leftover`` closes each factor that is not a power."""
    constant, found = term
    result = constant ** (high - low + 1)
    for factor, times in found:
        base, exponent = factor.as_base_exp()
        if index not in base.free_symbols and (parts := coefficients(exponent, index)) is not None:
            result *= base ** normal(times * polynomial_sum(parts, low, high))
        else:
            result *= leftover(factor) ** times
    return result


def as_gamma(
    factor: sp.Expr, index: sp.Symbol, low: sp.Expr, high: sp.Expr, facts: Facts
) -> sp.Expr | None:
    """The product of a linear factor, through the gamma function on the side without poles."""
    parts = coefficients(factor, index)
    if parts is None or len(parts) != 2 or not facts.is_nonzero(parts[1]):
        return None
    slope, root, count = parts[1], normal(-parts[0] / parts[1]), high - low + 1
    upward = slope**count * Gamma(normal(high + 1 - root)) / Gamma(normal(low - root))
    if facts.signs(low - root) == POSITIVE or facts.is_generic(root):
        return upward
    downward = (-slope) ** count * Gamma(normal(root - low + 1)) / Gamma(normal(root - high))
    if facts.signs(root - low + 1) == POSITIVE or (root.is_Rational and not root.is_Integer):
        return downward
    if as_row(root) is not None and root.is_integer:
        raise Split(normal(low - root), POSITIVE)
    return None


def as_prefix(
    factor: sp.Expr, index: sp.Symbol, low: sp.Expr, high: sp.Expr, facts: Facts
) -> sp.Expr:
    """The product of any other factor. One that may vanish stays a product, which nothing unfolds."""
    calls = sorted(factor.atoms(AppliedUndef), key=sp.default_sort_key)
    shifts = [normal(call.args[0] - index) for call in calls if len(call.args) == 1]
    shift = next((s for s in shifts if s.is_integer and index not in s.free_symbols), sp.S.Zero)
    if factor.has(Prefix, POSITION):
        raise Stuck
    moved = at(factor, index, POSITION - shift)
    if facts.signs(moved) in (POSITIVE, NEGATIVE) or facts.is_generic(moved):
        return Prefix(moved, high + shift) / Prefix(moved, low + shift - 1)
    return ranged(sp.Product, factor, index, low, high)
