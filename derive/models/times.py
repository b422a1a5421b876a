"""The waiting times and the busy period of the built-in birth-death queues."""

from dataclasses import replace
from functools import partial

import sympy as sp

from derive.algebra.expressions import new_index, sum_over
from derive.domains.parameters import n
from derive.formulas.quantity import Lookup, Measure, Quantity
from derive.methods.birth_death.chain import Chain
from derive.methods.birth_death.model import as_definition
from derive.methods.birth_death.solution import Solution
from derive.methods.definitions import defined
from derive.methods.states import P0, P
from derive.methods.times.checks import s
from derive.methods.times.names import BUSY, time_measures
from derive.methods.times.passages import Passage, solver
from derive.methods.times.places import Places
from derive.methods.times.transforms import Wait, geometric_wait
from derive.models.vocabulary import P_wait, lam, mu


def _busy(chain: Chain, kind: str, solution: Solution, lookup: Lookup) -> Quantity:
    domain = solution.domain
    passage = Passage("B", as_definition(chain, domain, start=1), sp.Eq(n, 0))
    return replace(solver(passage, domain).quantity(kind), is_stationary=True)


def busy_period(chain: Chain) -> tuple[Measure, ...]:
    """The passage from 1 to 0. Its mean follows more simply from P0, as idle and busy periods alternate."""
    (symbol, meaning), first = BUSY["E"], chain.birth.subs(n, 0)
    first = first.args[0][0] if isinstance(first, sp.Piecewise) else first
    mean = defined(
        symbol,
        meaning,
        (1 - P0) / (first * P0),
        cites="the renewal-reward theorem",
        by_default=False,
    )
    return (
        mean,
        *(Measure(*BUSY[kind], partial(_busy, chain, kind), False) for kind in ("Var", "star")),
    )


def endless_waits(servers: sp.Expr) -> tuple[Measure, ...]:
    """With unlimited room and patience, the places that an arrival finds are geometric."""

    def law(solution: Solution, lookup: Lookup) -> Wait:
        domain, k = solution.domain.structure, new_index("n")
        if servers is sp.oo:
            return geometric_wait(sp.S.Zero, sp.S.Zero, (mu, mu), sp.S.One, [], domain, lookup)
        c = domain.specialised(servers)
        places = sum_over(P(k), k, 0, c - 1) + sum_over(
            P(k) * (c * mu / (c * mu + s)) ** (k - c + 1), k, c, sp.oo
        )
        parts = [lookup(P(n)), lookup(P_wait)]
        return geometric_wait(
            lam / mu if c == 1 else P_wait,
            lam / (c * mu),
            (c * mu, mu),
            places,
            parts,
            domain,
            lookup,
        )

    return time_measures(law)


def waits_by_place(
    servers: sp.Expr, alpha: sp.Expr, entering: sp.Expr, calling: sp.Expr
) -> tuple[Measure, ...]:
    return time_measures(
        lambda solution, lookup: Places(solution, lookup, servers, mu, alpha, entering, calling)
    )
