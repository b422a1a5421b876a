"""A birth-death chain as a model states it, and the conditions under which it has a steady state."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import sympy as sp

from derive.algebra.expressions import cases, functions_in, substitute
from derive.algebra.facts import Facts
from derive.algebra.polynomials import coefficients, factors, numerator_and_denominator
from derive.algebra.signs import NONPOSITIVE, POSITIVE
from derive.algebra.tidy import factored
from derive.base.errors import DomainError, InputError, Undecided, Unstable
from derive.base.timeout import uncounted
from derive.domains.domain import Domain
from derive.domains.parameters import UNSTABLE, Condition, n, stability_condition
from derive.methods.states import Load, k, pieces
from derive.notation.plain import plain


@dataclass(frozen=True)
class Chain:
    """The states are 0..size. The rates are expressions in the state ``n``.

    ``loads`` names quotients of rates, such as (rho, lam/mu), in which results are written.
    """

    birth: sp.Expr
    death: sp.Expr
    size: sp.Expr = sp.oo
    loads: tuple[Load, ...] = ()

    def mapped(self, change: Callable[[sp.Expr], sp.Expr]) -> "Chain":
        return replace(
            self, birth=change(self.birth), death=change(self.death), size=change(self.size)
        )

    @property
    def is_finite(self) -> bool:
        return self.size is not sp.oo

    def up(self, state: sp.Expr) -> sp.Expr:
        """The birth rate at any whole number: zero where there is no state, or none above it."""
        inside = sp.And(state >= 0, state < self.size if self.is_finite else True)
        return cases([(substitute(self.birth, {n: state}), inside), (sp.S.Zero, sp.true)])

    def down(self, state: sp.Expr) -> sp.Expr:
        inside = sp.And(state >= 1, state <= self.size if self.is_finite else True)
        return cases([(substitute(self.death, {n: state}), inside), (sp.S.Zero, sp.true)])

    def ratio(self, state: sp.Expr) -> sp.Expr:
        """The weight of ``state`` + 1 over that of ``state``, for 0 <= state < size."""
        return substitute(self.birth, {n: state}) / substitute(self.death, {n: state + 1})

    def rate_conditions(self) -> list[Condition]:
        return [
            Condition(self.birth >= 0, "a birth rate is negative", over=(sp.S.Zero, self.size - 1)),
            Condition(self.death > 0, "a death rate is not positive", over=(sp.S.One, self.size)),
        ]


def require_falls(chain: Chain, facts: Facts) -> None:
    """A state that cannot be left downwards makes those below it transient."""
    for first, _, rate in pieces(substitute(chain.death, {n: k}), sp.S.One, chain.size, facts):
        if rate == 0 or substitute(rate, {k: first}) == 0:
            raise DomainError(f"a death rate is not positive: it is 0 at n = {plain(first)}")


def limit_of(ratio: sp.Expr, facts: Facts) -> sp.Expr:
    """As k grows. SymPy is told of each base that the facts put below 1."""
    far = sp.Dummy(positive=True)
    bases = {x.base for x in ratio.atoms(sp.Pow) if x.exp.has(k) and x.base.is_Symbol}
    small = {x: sp.Dummy(positive=True) for x in bases if facts.signs(1 - x) == POSITIVE}
    limit = sp.limit(
        ratio.xreplace({k: far} | {x: sp.exp(-y) for x, y in small.items()}), far, sp.oo
    )
    return limit.xreplace({y: -sp.log(x) for x, y in small.items()})


def geometric_bases(chain: Chain) -> list[sp.Symbol]:
    """The q of a birth rate such as lam*q^n, which is taken to be below 1 unless it is given."""
    powers = () if chain.is_finite else chain.birth.atoms(sp.Pow)
    bases = {x.base for x in powers if x.exp.has(n) and x.exp.is_nonnegative}
    return sorted((x for x in bases if x.is_Symbol and not x.is_integer), key=str)


def up_to_its_stop(chain: Chain, domain: Domain) -> Chain:
    """A polynomial birth rate with a whole root ends the chain there, whatever it does beyond."""
    birth = domain.specialised(chain.birth)
    if chain.is_finite or not birth.is_polynomial(n) or birth == 0:
        return chain
    lines = (coefficients(factor, n) or () for factor, _ in factors(birth)[1])
    roots = [-parts[0] / parts[1] for parts in lines if len(parts) == 2]
    return replace(chain, size=min((x for x in roots if x.is_Integer and x > 0), default=sp.oo))


def limiting_ratio(chain: Chain, facts: Facts) -> sp.Expr | None:
    """The limit of the ratio of successive weights; None if it involves an unknown function."""
    ratio = far_ratio(chain, facts)
    top, bottom = (coefficients(part, k) for part in numerator_and_denominator(ratio))
    if top is not None and bottom is not None:
        growth = len(top) - len(bottom)
        return sp.oo if growth > 0 else sp.S.Zero if growth else factored(top[-1] / bottom[-1])
    if functions_in(ratio):
        return None
    limit = sp.nan
    with suppress(NotImplementedError, ValueError, TypeError):
        limit = uncounted(f"the limit of {plain(ratio)}", lambda: limit_of(ratio, facts))
    if limit is not sp.oo and (limit.has(sp.Limit, sp.AccumBounds, sp.nan, sp.oo, sp.zoo, sp.sign)):
        raise Undecided(
            f"stability cannot be decided: no limit was found for the ratio {plain(ratio)}; "
            "give its parameters values, or the chain a size"
        )
    return limit


def decay_exponent(ratio: sp.Expr) -> sp.Expr | None:
    """The a of ratio = limit (1 - a/k + O(1/k^2)), if the ratio is a rational function of k with a positive limit.

    Where the limit is 1, terms with that ratio fall like k^-a, and their sum is finite exactly if a > 1.
    This is Gauss's test.
    """
    top, bottom = (coefficients(part, k) for part in numerator_and_denominator(ratio))
    if top is None or bottom is None or len(top) != len(bottom):
        return None
    return factored(bottom[-2] / bottom[-1] - top[-2] / top[-1]) if len(top) > 1 else sp.S.Zero


def far_ratio(chain: Chain, facts: Facts) -> sp.Expr:
    """The ratio of successive weights in the high states k."""
    return pieces(chain.ratio(k), sp.S.Zero, sp.oo, facts)[-1][2]


def diverges_at_one(ratio: sp.Expr, facts: Facts) -> bool:
    """Whether terms with that ratio are sure to have an infinite sum where its limit is 1."""
    exponent = decay_exponent(ratio)
    return exponent is not None and facts.signs(exponent - 1) <= NONPOSITIVE


def stability(chain: Chain, domain: Domain) -> list[Condition]:
    """By the ratio test the weights have a finite sum if their ratio tends to less than 1, and none if to more."""
    if chain.is_finite:
        return []
    functions = replace(
        domain, values={u: v for u, v in domain.values.items() if not isinstance(u, sp.Symbol)}
    )
    given = chain.mapped(domain.specialised)
    try:
        limit = limiting_ratio(chain.mapped(functions.specialised), functions.facts)
    except InputError:
        limit = limiting_ratio(given, domain.facts)
    if limit is None:
        return []
    is_sharp = diverges_at_one(far_ratio(given, domain.facts), domain.facts)
    if limit == 1 and not is_sharp:
        raise Undecided(
            "birth over death rate tends to 1, so the queue may be stable, but with a tail too heavy for this method"
        )
    if limit.is_number and limit >= 1:
        raise Unstable(f"{UNSTABLE}: birth over death rate tends to {plain(limit)}")
    top, bottom = sp.fraction(limit)
    holds = top < bottom if Facts().signs(bottom) == POSITIVE else limit < 1
    return [replace(stability_condition(holds), is_open_at_equality=not is_sharp)]
