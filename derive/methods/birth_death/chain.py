"""A birth-death chain as a model states it, and the conditions under which it has a steady state."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy as sp

from derive.algebra.expressions import cases, functions_in, substitute
from derive.algebra.facts import Facts
from derive.algebra.polynomials import coefficients, factors, numerator_and_denominator
from derive.algebra.signs import POSITIVE
from derive.algebra.tidy import factored
from derive.base.errors import DomainError, InputError
from derive.base.limits import DEFAULT_TIME_LIMIT
from derive.base.timeout import within
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, n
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
    ratio = pieces(chain.ratio(k), sp.S.Zero, sp.oo, facts)[-1][2]
    top, bottom = (coefficients(part, k) for part in numerator_and_denominator(ratio))
    if top is not None and bottom is not None:
        growth = len(top) - len(bottom)
        return sp.oo if growth > 0 else sp.S.Zero if growth else factored(top[-1] / bottom[-1])
    if functions_in(ratio):
        return None
    try:
        limit = within(DEFAULT_TIME_LIMIT, lambda: limit_of(ratio, facts))
    except (TimeoutError, NotImplementedError, ValueError, TypeError):
        limit = sp.nan
    if limit is not sp.oo and (limit.has(sp.Limit, sp.AccumBounds, sp.nan, sp.oo, sp.zoo, sp.sign)):
        raise InputError(
            f"stability cannot be decided: no limit was found for the ratio {plain(ratio)}; "
            "give its parameters values, or the chain a size"
        )
    return limit


def stability(chain: Chain, domain: Domain) -> list[Condition]:
    """By the ratio test the weights have a finite sum if their ratio tends to less than 1."""
    if chain.is_finite:
        return []
    functions = replace(
        domain, values={u: v for u, v in domain.values.items() if not isinstance(u, sp.Symbol)}
    )
    try:
        limit = limiting_ratio(chain.mapped(functions.specialised), functions.facts)
    except InputError:
        limit = limiting_ratio(chain.mapped(domain.specialised), domain.facts)
    if limit is None:
        return []
    if limit.is_number and limit >= 1:
        verdict = "is unstable" if limit > 1 else "is unstable, or too near it for the ratio test"
        raise DomainError(f"the queue {verdict}: birth over death rate tends to {plain(limit)}")
    top, bottom = sp.fraction(limit)
    condition = top < bottom if Facts().signs(bottom) == POSITIVE else limit < 1
    return [Condition(condition, "the queue is unstable", "the stability condition")]
