"""A measure's limit as the arrival rate falls to 0."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import sympy as sp

from derive.algebra.cases import settled
from derive.algebra.expressions import Computed, ranged, rewrite, substitute, unknowns_in
from derive.algebra.implicit import Root
from derive.base.errors import DeriveError
from derive.base.timeout import uncounted
from derive.domains.domain import Domain
from derive.domains.parameters import Parameter
from derive.formulas.checks import Agreement
from derive.formulas.derivation import Printed, Step
from derive.formulas.quantity import Quantity
from derive.formulas.reading import Reading, certain, few_points, meaning_of
from derive.notation.display import Equation
from numeric.errors import NumericError

# With a law for the arrivals, a root is about exp(-1/rate), and no smaller one can be enclosed.
_SMALL, _SMALL_WITH_A_LAW = sp.Rational(1, 10**30), sp.Rational(1, 10**10)


def with_no_load(domain: Domain, rate: sp.Symbol) -> Domain:
    """With the rate 0. The time between arrivals then has no law, and the conditions on that lapse."""
    if rate not in domain.law_symbols:
        return domain.at({rate: sp.S.Zero})
    lapsed = {x for x in domain.facets if rate in unknowns_in(domain.values[x])}
    return replace(
        domain,
        conditions=tuple(
            x for x in domain.conditions if not unknowns_in(x.holds) & {rate, *lapsed}
        ),
        values={x: y for x, y in domain.values.items() if x not in lapsed} | {rate: sp.S.Zero},
    )


def _divided(expr: sp.Expr, rate: sp.Symbol, power: sp.Expr = sp.S.Zero) -> sp.Expr:
    """``expr`` times rate^power, with the powers of the rate carried inwards, where they cancel."""
    if expr.is_Add:
        return sp.Add(*(_divided(term, rate, power) for term in expr.args))
    if isinstance(expr, sp.Piecewise):
        return sp.Piecewise(*((_divided(value, rate, power), when) for value, when in expr.args))
    if isinstance(expr, sp.Sum):
        return ranged(sp.Sum, _divided(expr.function, rate, power), *expr.limits[0])
    others = []
    for factor in sp.Mul.make_args(expr):
        base, exponent = factor.as_base_exp()
        rest, own = (
            base.as_coeff_exponent(rate) if factor.has(rate) and not base.is_Add else (base, 0)
        )
        power += own * exponent
        others.append(rest**exponent if own else factor)
    inner = (x for x in others if isinstance(x, sp.Add | sp.Sum | sp.Piecewise) and x.has(rate))
    if power.is_negative and (first := next(inner, None)) is not None:
        others.remove(first)
        return sp.Mul(*others, _divided(first, rate, power))
    return sp.Mul(*others, rate**power)


def _candidates(formula: sp.Expr, rate: sp.Symbol, domain: Domain) -> Iterator[sp.Expr]:
    def is_small(node: sp.Basic) -> sp.Basic:
        return substitute(node, {rate: 0}) if node.is_Relational and node.has(rate) else node

    if rate in domain.law_symbols:
        formula = domain.specialised(formula)
        # The root of a G/M/1 queue falls to its lower end with the rate.
        formula = substitute(
            formula, {x: x.operands[1] for x in formula.atoms(Root) if x.has(rate)}
        )
    formula = rewrite(formula, is_small)
    yield substitute(formula, {rate: 0})
    yield substitute(_divided(formula, rate), {rate: 0})
    if not formula.has(Computed):
        with suppress(NotImplementedError, ValueError, TypeError):
            whole = settled(domain.specialised(formula), domain.facts)
            yield uncounted(
                f"the limit as {rate} falls to 0", lambda: sp.limit(whole.doit(), rate, 0)
            )


@lru_cache(maxsize=256)
def at_no_load(quantity: Quantity, rate: sp.Symbol, domain: Domain) -> Quantity:
    """Each form is exact wherever it has a value. A very small rate checks that it is the limit."""
    has_law = rate in domain.law_symbols
    symbol, near = quantity.symbol, domain.at({rate: _SMALL_WITH_A_LAW if has_law else _SMALL})
    examples = [Parameter(x, example="1" if x.is_integer else "1/2") for x in symbol.args]
    near = near.extended([*examples, *quantity.variables], quantity.conditions)

    def agreements(limit: sp.Expr) -> Iterator[Agreement]:
        for point in few_points(near, 1):
            yield Agreement(
                certain(point, limit),
                certain(point, quantity.computable, digits=12),
                digits=6 if has_law else 8,
                scale=1 if has_law else 1e-6,
                route="in numbers",
            )

    for limit in _candidates(quantity.expanded, rate, domain):
        with suppress(NumericError, DeriveError):
            if not limit.has(sp.nan, sp.zoo, sp.Limit) and all(
                x.finding(near)[0] != "refuted" for x in agreements(limit)
            ):
                break
    else:
        return Quantity(symbol, sp.nan, no_value=f"no finite limit was found as {rate} falls to 0")

    def is_the_limit(printed: Printed) -> Iterator[Agreement]:
        return agreements(printed[0].right)

    step = Step(
        f"This is the limit as {rate} falls to 0.",
        (Equation(symbol, limit),),
        with_no_load(domain, rate).extended(examples),
        is_the_limit,
        "it is next to the value at a very small rate",
        _reading=Reading(lambda: meaning_of(symbol, limit)),
    )
    return Quantity(
        symbol, limit, steps=(step,), variables=quantity.variables, conditions=quantity.conditions
    )
