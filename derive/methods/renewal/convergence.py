"""Which integrals to infinity converge, and which transforms exist, whatever the service law is."""

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.cases import settled
from derive.algebra.exponentials import terms_of
from derive.algebra.expressions import integral_over, rewrite
from derive.algebra.facts import Facts
from derive.algebra.implicit import Root
from derive.algebra.polynomials import Stuck, normal
from derive.algebra.signs import NONNEGATIVE, POSITIVE
from derive.domains.parameters import sequence
from derive.methods.renewal.names import E_S, G, G_e, G_star, dG_star, renewal, renewal_density
from derive.methods.renewal.transforms import DECAY_RATE, separated, spelt_out, without_integrals

# What is left of a function once its limit at infinity is taken off.
_TAILS = {function: sequence(f"_tail_{function.name}") for function in (G, G_e, renewal)}
# The highest power of x against which each is integrable, given the first two moments.
_POWERS = {_TAILS[G]: 1, _TAILS[G_e]: 0, _TAILS[renewal]: 0, renewal_density: 1}


def exists(node: sp.Expr, facts: Facts) -> bool:
    """A model that uses the decay rate requires that it exists, so the transform does up to there."""
    try:
        if isinstance(node, Root):
            return without_integrals(node) == DECAY_RATE
        if node.func in (G_star, dG_star):
            return without_integrals(node.args[0]) == -DECAY_RATE
        return isinstance(node, sp.Integral) and _converges(node, facts)
    except Stuck:
        return False


def _converges(integral: sp.Integral, facts: Facts) -> bool:
    variable, low, high = integral.limits[0]
    integrand = rewrite(settled(integral.function, facts.within(variable, low, high)), spelt_out)

    def about_its_limit(node: sp.Basic) -> sp.Basic:
        if isinstance(node, Root):
            return without_integrals(node)
        if node.func not in _TAILS or variable not in node.args[-1].free_symbols:
            return node
        limit = 1 / (1 - node.args[0] * E_S) if node.func == renewal else 1
        return limit - _TAILS[node.func](*node.args)

    terms = separated(normal(rewrite(integrand, about_its_limit)), variable)
    return all(_decays(varying, variable, facts) for _, varying in terms)


def _decays(factors: list[sp.Expr], variable: sp.Symbol, facts: Facts) -> bool:
    tails = [x for x in factors if isinstance(x, AppliedUndef)]
    inner = [x for x in factors if isinstance(x, sp.Integral)]
    if inner:
        # A bounded range, as in a convolution with H, may be taken outside.
        (other, low, high), rest = inner[0].limits[0], sp.Mul(*factors) / inner[0]
        moved = integral_over(rest * inner[0].function, variable, 0, sp.oo)
        is_fixed = high is not sp.oo and variable not in inner[0].limits[0].free_symbols
        return len(inner) == 1 and is_fixed and _converges(moved, facts.within(other, low, high))
    if any(x.func not in _POWERS or sp.diff(x.args[-1], variable) != 1 for x in tails):
        return False
    if not all(facts.signs(1 - x.args[0] * E_S) == POSITIVE for x in tails if len(x.args) > 1):
        return False
    for _, power, rate in terms_of(sp.Mul(*(x for x in factors if x not in tails)), variable):
        is_tilted = rate == -DECAY_RATE and [x.func for x in tails] == [_TAILS[G]]
        has_moment = any(power <= _POWERS[x.func] for x in tails)
        if facts.signs(rate) != POSITIVE and not (
            has_moment and (is_tilted or facts.signs(rate) <= NONNEGATIVE)
        ):
            return False
    return True
