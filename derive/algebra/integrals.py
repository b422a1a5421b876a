"""Closes integrals whose integrands are, piece by piece, polynomials or powers times exponentials."""

from collections.abc import Callable
from functools import lru_cache

import sympy as sp

from derive.algebra.exponentials import terms_of
from derive.algebra.expressions import cases, rewrite, substitute
from derive.algebra.gamma_integrals import through_gamma
from derive.algebra.polynomials import Stuck, coefficients
from derive.algebra.tidy import is_rational_function

_MOST_SPLITS = 8


@lru_cache(maxsize=256)
def with_integrals_closed(expr: sp.Basic) -> sp.Basic:
    """An integral is undefined if it diverges, or if its limits are the wrong way round."""

    def close(node: sp.Basic) -> sp.Basic:
        if not isinstance(node, sp.Integral):
            return node
        variable, low, high = node.limits[0]
        try:
            value = _by_pieces(
                _as_cases(node.function, variable), variable, low, high, _MOST_SPLITS
            )
        except Stuck:
            return node
        return cases([(value, sp.true if high is sp.oo else high - low >= 0)])

    return rewrite(expr, close) if expr.has(sp.Integral) else expr


def _as_cases(expr: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    def spelt_out(node: sp.Basic) -> sp.Basic:
        if not isinstance(node, sp.Min | sp.Max | sp.Abs) or variable not in node.free_symbols:
            return node
        first, *rest = node.args
        second = node.func(*rest) if rest else -first
        keeps_first = first - second <= 0 if isinstance(node, sp.Min) else first - second >= 0
        return cases([(first, keeps_first), (spelt_out(second), sp.true)])

    return rewrite(expr, spelt_out)


def _by_pieces(
    integrand: sp.Expr, variable: sp.Symbol, low: sp.Expr, high: sp.Expr, splits: int
) -> sp.Expr:
    if integrand is sp.nan:
        return sp.nan
    conditions = {
        relation
        for node in integrand.atoms(sp.Piecewise)
        if variable in node.free_symbols
        for _, condition in node.args
        for relation in condition.atoms(sp.core.relational.Relational)
    }
    if not conditions:
        try:
            return elementary(integrand, variable, low, high)
        except Stuck:
            return through_gamma(integrand, variable, low, high)
    if not splits or not sp.Tuple(*conditions).free_symbols <= integrand.free_symbols:
        raise Stuck
    relation = min(conditions, key=sp.default_sort_key)

    def piece(holds: object, first: sp.Expr, last: sp.Expr) -> sp.Expr:
        chosen = substitute(integrand, {relation: sp.true if holds else sp.false})
        return _by_pieces(chosen, variable, first, last, splits - 1)

    if variable not in relation.free_symbols:
        return cases([(piece(True, low, high), relation), (piece(False, low, high), sp.true)])
    parts = coefficients(relation.lhs - relation.rhs, variable)
    if parts is None or len(parts) != 2 or not (parts[1].is_positive or parts[1].is_negative):
        raise Stuck
    root, direction = -parts[0] / parts[1], 1 if parts[1].is_positive else -1
    before, after = (relation.func(side * direction, 0) for side in (-1, 1))
    options: list[tuple[Callable[[], sp.Expr], sp.Basic]] = [
        (lambda: piece(after, low, high), sp.expand(root - low) <= 0),
        (
            lambda: piece(before, low, high),
            sp.false if high is sp.oo else sp.expand(root - high) >= 0,
        ),
        (lambda: piece(before, low, root) + piece(after, root, high), sp.true),
    ]
    branches = []
    for value, condition in options:
        branches += [(value(), condition)] if condition != sp.false else []
        if condition == sp.true:
            break
    return cases(branches)


def elementary(integrand: sp.Expr, variable: sp.Symbol, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """Raises Stuck unless the integrand is a sum of polynomials times exponentials."""
    terms = terms_of(integrand, variable)

    def primitive(power: int, rate: sp.Expr, end: sp.Expr) -> sp.Expr:
        parts = (end**i / (sp.factorial(i) * rate ** (power + 1 - i)) for i in range(power + 1))
        return -sp.factorial(power) * sp.exp(-rate * end) * sp.Add(*parts)

    total = sp.S.Zero
    for coefficient, power, rate in terms:
        if high is sp.oo:
            rest = [(-coefficient * primitive(power, rate, low), rate > 0)] if rate != 0 else []
            total += cases(
                rest if rate.is_positive else [*rest, (sp.S.Zero, sp.Eq(coefficient, 0))]
            )
            continue
        flat = (high ** (power + 1) - low ** (power + 1)) / (power + 1)
        general = flat if rate == 0 else primitive(power, rate, high) - primitive(power, rate, low)
        # A rate that holds a root vanishes only on a thin set, where the result is left undefined.
        vanishes = sp.Eq(rate, 0) if is_rational_function(rate) else sp.false
        total += coefficient * cases([(flat, vanishes), (general, sp.true)])
    return total
