"""The float route of a stationary mean: the weights' ratio recurrence, instead of the closed form."""

import sympy as sp

from derive.algebra.expressions import cases, substitute
from derive.algebra.facts import Facts
from derive.algebra.polynomials import coefficients
from derive.algebra.signs import NONNEGATIVE, NONPOSITIVE
from derive.formulas.quantity import Route
from derive.methods.birth_death.chain import Chain, limiting_ratio
from derive.methods.birth_death.sums import geometric_sum
from derive.methods.states import k, pieces
from numeric.doubles.chain_means import ChainMeans

_state = sp.Dummy("state", integer=True, nonnegative=True)


def needs_route(expr: sp.Expr) -> bool:
    """Sums and products overflow, and a distinction at r = 1 marks cancellation next to it."""
    relations = expr.atoms(sp.core.relational.Relational)
    return expr.has(sp.Sum, sp.Product) or any(not r.lhs.is_integer for r in relations)


def mean_route(
    chain: Chain, facts: Facts, function: sp.Expr, vanishes_from: sp.Expr | None = None
) -> Route | None:
    """None if the tail of an infinite chain is too irregular to be cut off safely."""
    constant, function = function.as_independent(k, as_Add=False)
    result, last, mass, limit = sp.Dummy("mean"), chain.size, sp.S.One, None
    if not chain.is_finite:
        tail = function if vanishes_from is None else sp.S.Zero
        last, _, (ratio, form) = pieces(sp.Tuple(chain.ratio(k), tail), sp.S.Zero, sp.oo, facts)[-1]
        beyond = facts.within(k, last, sp.oo).signs(substitute(ratio, {k: k + 1}) - ratio)
        last = last if vanishes_from is None else sp.Max(last, vanishes_from)
        polynomial = coefficients(substitute(form, {k: k + last}), k)
        if polynomial is None or not (beyond <= NONPOSITIVE or beyond <= NONNEGATIVE):
            return None
        if k in ratio.free_symbols:
            limit = limiting_ratio(chain, facts)
        else:
            # The whole geometric tail is lumped into its first state.
            function, mass = (
                cases([(before, k < last), (geometric_sum(after, ratio, sp.oo), sp.true)])
                for before, after in ((function, polynomial), (mass, [sp.S.One]))
            )
    kernel = ChainMeans(_state, chain.ratio(k), last, mass, ((result, function),), limit)
    return Route(constant * result, (kernel.mapped(lambda expr: substitute(expr, {k: _state})),))
