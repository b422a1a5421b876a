"""Upper bounds on |f(k)| over all k from some index on: what makes a series' tail certain."""

from collections.abc import Callable
from functools import lru_cache

import sympy as sp
from flint import arb, arb_poly

from numeric.certain.scalars import Number, is_zero, power

ValueOf = Callable[[sp.Expr], Number]


@lru_cache(maxsize=1024)
def coefficients(expr: sp.Expr, index: sp.Symbol) -> tuple[sp.Expr, ...] | None:
    """Coefficients from the constant one up, or None if ``expr`` is no polynomial in ``index``."""
    if index not in expr.free_symbols:
        return (expr,)
    if expr == index:
        return (sp.S.Zero, sp.S.One)
    if expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= 32:
        operands = [expr.base] * int(expr.exp)
    elif expr.is_Add or expr.is_Mul:
        operands = list(expr.args)
    else:
        return None
    result = [sp.S.Zero if expr.is_Add else sp.S.One]
    for operand in operands:
        other = coefficients(operand, index)
        if other is None:
            return None
        if expr.is_Add:
            combined = [sp.S.Zero] * max(len(result), len(other))
            for degree, value in (*enumerate(result), *enumerate(other)):
                combined[degree] += value
        else:
            combined = [sp.S.Zero] * (len(result) + len(other) - 1)
            for i, left in enumerate(result):
                for j, right in enumerate(other):
                    combined[i + j] += left * right
        result = combined
    return tuple(result)


class Tail:
    """Bounds over ``index >= start``; ``value_of`` evaluates an expression at ``start``."""

    def __init__(self, index: sp.Symbol, start: int, value_of: ValueOf) -> None:
        self._index, self._start, self._value_of = index, start, value_of

    def bound(self, top: sp.Expr, bottom: sp.Expr = sp.S.One) -> arb | None:
        """A bound on |top/bottom| that also shows ``bottom`` never vanishes; None if none is found."""
        numerator, denominator, bound = arb_poly([1]), arb_poly([1]), arb(1)
        top, bottom = self._settled(top), self._settled(bottom)
        for base, exponent in (*_factors(top, 1), *_factors(bottom, -1)):
            polynomial = self._shifted(base) if exponent.is_Integer else None
            if polynomial is None:
                other = self._other_bound(base, exponent)
                if other is None:
                    return None
                bound *= other
            elif exponent > 0:
                numerator *= polynomial ** int(exponent)
            else:
                denominator *= polynomial ** int(-exponent)
        rational = _rational_bound(numerator.coeffs(), denominator.coeffs())
        return None if rational is None else bound * rational

    def _settled(self, expr: sp.Expr) -> sp.Expr:
        """With each min or max of two polynomials that cross no more as one of them."""
        chosen = {}
        for node in (x for x in expr.atoms(sp.Min, sp.Max) if len(x.args) == 2):
            if (
                node.free_symbols <= expr.free_symbols
                and (gap := self._shifted(node.args[0] - node.args[1])) is not None
            ):
                for place, direction in enumerate((1, -1) if isinstance(node, sp.Max) else (-1, 1)):
                    if all(direction * x >= 0 for x in gap.coeffs()):
                        chosen[node] = node.args[place]
        return expr.xreplace(chosen)

    def _shifted(self, expr: sp.Expr) -> arb_poly | None:
        found = coefficients(expr, self._index)
        if found is None:
            return None
        result = arb_poly([])
        for coefficient in reversed(found):
            result = result * arb_poly([self._start, 1]) + arb(self._value_of(coefficient))
        return result

    def _other_bound(self, base: sp.Expr, exponent: sp.Expr) -> arb | None:
        if self._index not in base.free_symbols:
            slope = sp.diff(exponent, self._index)
            if self._index not in slope.free_symbols and abs(self._value_of(base**slope)) <= 1:
                return abs(arb(self._value_of(base**exponent)))
            return None
        if self._index in exponent.free_symbols:
            return None
        if exponent == 1 and base.is_Add:
            bounds = [b for term in base.args if (b := self.bound(term)) is not None]
            return sum(bounds, arb(0)) if len(bounds) == len(base.args) else None
        if exponent == -1 and base.is_Add and self._shifted(base) is None:
            if not all(term.is_nonnegative for term in base.args):
                return None
            found = [b for term in base.args if (b := self.bound(sp.S.One, term)) is not None]
            return min(found, key=float, default=None)
        if exponent in (-1, 1):
            return None
        order = self._value_of(exponent)
        inner = self.bound(base) if order > 0 else self.bound(sp.S.One, base)
        return None if inner is None else arb(power(inner.upper(), abs(order)))


def _factors(expr: sp.Expr, direction: int) -> list[tuple[sp.Expr, sp.Expr]]:
    if expr.is_Mul:
        return [pair for factor in expr.args for pair in _factors(factor, direction)]
    base, exponent = (expr, sp.S.One) if expr.is_Number else expr.as_base_exp()
    return [(base, direction * exponent)]


def _rational_bound(top: list[arb], bottom: list[arb]) -> arb | None:
    """For x >= 0, p(x)/q(x) is at most the largest ratio of coefficients if q's share a sign."""
    if not bottom or len(top) > len(bottom):
        return None
    if bottom[0] < 0:
        bottom = [-coefficient for coefficient in bottom]
    if not bottom[0] > 0 or not all(coefficient >= 0 for coefficient in bottom):
        return None
    bound = arb(0)
    for above, below in zip(top, bottom, strict=False):
        if not is_zero(above):
            if not below > 0:
                return None
            bound = bound.max(abs(above) / below)
    return bound
