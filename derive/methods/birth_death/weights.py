"""The product form: each state's probability relative to state 0, in closed form piece by piece."""

from dataclasses import dataclass

import sympy as sp

from derive.algebra.expressions import new_index, product_over, rewrite, substitute
from derive.algebra.facts import Facts, Split
from derive.algebra.polynomials import coefficients, normal
from derive.algebra.products import as_gamma, closed_product
from derive.algebra.signs import NONPOSITIVE
from derive.algebra.tidy import (
    factored,
    merged_powers,
    oriented_factors,
    with_binomials,
    with_factorials,
)
from derive.methods.birth_death.chain import Chain
from derive.methods.states import k, pieces, tidied

_WRITTEN_OUT = 6


@dataclass(frozen=True)
class Piece:
    """On the states low..high the weight is ``weight``, and the next weight is ``ratio`` times it."""

    low: sp.Expr
    high: sp.Expr
    weight: sp.Expr
    ratio: sp.Expr

    def at(self, state: sp.Expr) -> sp.Expr:
        weight = rewrite(substitute(self.weight, {k: state}), _written_out)
        return weight if weight.is_Add else merged_powers(weight)


def _written_out(node: sp.Basic) -> sp.Basic:
    if isinstance(node, sp.Product):
        index, low, high = node.limits[0]
        if (count := high - low + 1).is_Integer and count <= _WRITTEN_OUT:
            return sp.Mul(*(substitute(node.function, {index: low + i}) for i in range(count)))
    return node


def product_form(chain: Chain, facts: Facts) -> list[Piece]:
    found: list[Piece] = []
    start = sp.S.One
    stretches = pieces(chain.ratio(k), sp.S.Zero, chain.size - 1, facts)
    for position, (low, high, raw) in enumerate(stretches, start=1):
        ratio = tidied(raw, chain.loads)
        if ratio == 0:
            return [
                *found,
                Piece(low, low, start, ratio),
                Piece(low + 1, chain.size, sp.S.Zero, ratio),
            ]
        weight = merged_powers(start * _product(ratio, low, high, facts))
        last = chain.size if position == len(stretches) else high
        found.append(Piece(low, last, with_binomials(weight), ratio))
        if last is not sp.oo:
            start = Piece(low, last, weight, ratio).at(high + 1)
    return found or [Piece(sp.S.Zero, chain.size, sp.S.One, sp.S.One)]


def _product(ratio: sp.Expr, low: sp.Expr, high: sp.Expr, facts: Facts) -> sp.Expr:
    """The product of the ratios from ``low`` up to the state k."""
    index = new_index("i")
    inside = facts.within(index, low, high)
    constant, found = oriented_factors(substitute(ratio, {k: index}))
    for position, (factor, times) in enumerate(found):
        if inside.signs(factor) <= NONPOSITIVE:
            found[position], constant = (-factor, times), constant * sp.S.NegativeOne**times

    def leftover(factor: sp.Expr) -> sp.Expr:
        parts = coefficients(factor, index)
        if parts is None or len(parts) != 2:
            return product_over(factor, index, low, k - 1)
        if normal(parts[0] / parts[1]).is_integer:
            try:
                closed = as_gamma(factor, index, low, k - 1, facts)
            except Split:
                closed = None
            if closed is not None:
                return with_factorials(closed)
        # Counted from 1, a linear factor reads c + i*beta.
        return product_over(
            factored(substitute(factor, {index: index + low - 1})), index, 1, k - low
        )

    return closed_product((constant, found), index, low, k - 1, leftover)
