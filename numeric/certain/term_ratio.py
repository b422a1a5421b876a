"""Splits a summand into a part that a ratio carries from one index to the next, and the rest."""

from dataclasses import dataclass

import sympy as sp

_STEEPEST_SLOPE = 8


@dataclass(frozen=True)
class TermParts:
    """term = constant * stepped * direct, and stepped(k+1) * down(k) = stepped(k) * up(k).

    ``up`` and ``down`` are never cancelled against each other: their zeros mark the indices at
    which a factorial meets a pole and the ratio must not be trusted.
    """

    constant: sp.Expr
    stepped: sp.Expr
    direct: sp.Expr
    up: sp.Expr
    down: sp.Expr

    def bessels(self, index: sp.Symbol) -> tuple[list[tuple[sp.Expr, sp.Expr]], sp.Expr]:
        """Each factor of ``direct`` that is a Bessel series of rising order, as its y and that order; and the others."""
        found = {
            x: own
            for x in sp.Mul.make_args(self.direct)
            if (own := bessel_series(x)) and not sp.Tuple(own[0], own[1] - index).has(index)
        }
        others = [x for x in sp.Mul.make_args(self.direct) if x not in found]
        return list(found.values()), unevaluated_product(others)


def bessel_series(node: sp.Basic) -> tuple[sp.Expr, sp.Expr] | None:
    """The y and the v of the sum of y^k/(k! (k + v)!), if it is that."""
    if not isinstance(node, sp.Sum) or node.limits[0][1:] != (0, sp.oo):
        return None
    k = node.limits[0][0]
    for order in (x.args[0] - k for x in node.function.atoms(sp.factorial)):
        powers = sp.Mul.make_args(node.function * sp.factorial(k) * sp.factorial(k + order))
        slopes = [(base, exponent / k) for base, exponent in (x.as_base_exp() for x in powers)]
        if not sp.Tuple(order, *slopes).has(k) and all(x.is_Integer for _, x in slopes):
            return sp.Mul(*(base**x for base, x in slopes)), order
    return None


def split_term(term: sp.Expr, index: sp.Symbol) -> TermParts:
    constant, stepped, direct, ups, downs = [], [], [], [], []
    for factor in sp.Mul.make_args(term):
        if index not in factor.free_symbols:
            constant.append(factor)
        elif (ratio := _ratio(factor, index)) is None:
            direct.append(factor)
        else:
            stepped.append(factor)
            ups.append(ratio[0])
            downs.append(ratio[1])
    return TermParts(*(unevaluated_product(p) for p in (constant, stepped, direct, ups, downs)))


def unevaluated_product(factors: list[sp.Expr]) -> sp.Expr:
    """A product in which SymPy will not work out a huge power of a number."""
    return sp.Mul(*[factor for factor in factors if factor != 1], evaluate=False)


def _ratio(factor: sp.Expr, index: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    base, exponent = factor.as_base_exp()
    if index not in base.free_symbols:
        if not exponent.is_polynomial(index):
            return None
        return base ** sp.expand(exponent.subs(index, index + 1) - exponent), sp.S.One
    if exponent != 1:
        ratio = _ratio(base, index) if exponent.is_Integer else None
        if ratio is None:
            return None
        up, down = ratio if exponent > 0 else ratio[::-1]
        return up ** abs(exponent), down ** abs(exponent)
    if isinstance(factor, sp.factorial):
        return _factorial_ratio(factor.args[0], index)
    if isinstance(factor, sp.binomial):
        top, bottom = factor.args
        whole, left, right = (_factorial_ratio(a, index) for a in (top, bottom, top - bottom))
        if whole is None or left is None or right is None:
            return None
        return whole[0] * left[1] * right[1], whole[1] * left[0] * right[0]
    if isinstance(factor, sp.Product) and len(factor.limits) == 1:
        inner, low, high = factor.limits[0]
        fixed = index not in factor.function.free_symbols | low.free_symbols
        if fixed and sp.diff(high, index) == 1:
            return factor.function.xreplace({inner: high + 1}), sp.S.One
    return None


def _factorial_ratio(argument: sp.Expr, index: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    slope = sp.diff(argument, index)
    if not slope.is_Integer or abs(slope) > _STEEPEST_SLOPE:
        return None
    return (
        sp.Mul(*[argument + step for step in range(1, slope + 1)]),
        sp.Mul(*[argument - step for step in range(-slope)]),
    )
