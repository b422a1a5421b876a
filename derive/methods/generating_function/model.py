"""The base of the models solved by generating functions, and the measures that they declare."""

import sympy as sp

from derive.core.diagram import Diagram, line_diagram
from derive.core.domain import Domain
from derive.core.model import Model
from derive.core.parameters import n
from derive.core.quantity import Lookup, Measure, Quantity
from derive.methods.generating_function.batch import z
from derive.methods.generating_function.chain import Chain
from derive.methods.generating_function.equations import pgf
from derive.methods.generating_function.inner_roots import InnerRoots
from derive.methods.generating_function.outer_root import OuterRoot, z0
from derive.methods.generating_function.solution import Solution
from derive.methods.states import DISTRIBUTION_AT_T, P0, P, dp_dt, p


class GeneratingFunctionModel(Model):
    method = "generating functions"
    _chain: Chain

    def _solve(self, domain: Domain) -> Solution:
        return solved(self._chain, domain)

    def _diagram(self) -> Diagram:
        return line_diagram(
            [(jump.by, jump.rate) for jump in self._chain.jumps], sp.oo, self._scope.domain
        )


def solved(chain: Chain, domain: Domain) -> Solution:
    chain.require_solvable()
    return (OuterRoot if has_outer_root(chain) else InnerRoots)(chain, domain)


def has_outer_root(chain: Chain) -> bool:
    return chain.rises_by_one and chain.depth != 1


def mean(
    symbol: sp.Symbol,
    meaning: str,
    of: sp.Expr,
    *,
    using: tuple[sp.Symbol, ...] = (),
    by_default: bool = True,
) -> Measure:
    def derive(solution: Solution, lookup: Lookup) -> Quantity:
        return solution.mean(symbol, meaning, of, list(map(lookup, using)))

    return Measure(symbol, meaning, derive, by_default)


def _forward(solution: Solution, lookup: Lookup) -> Quantity:
    drift = solution.chain.inflow(n, p) - solution.chain.outflow(n, p)
    return Quantity(
        dp_dt(n), drift, steps=(solution.equations.balance,), variables=(DISTRIBUTION_AT_T,)
    )


DISTRIBUTION = (
    Measure(
        pgf(z), "generating function of the number present", lambda s, _: s.generating_function
    ),
    Measure(P(n), "probability that n are present", lambda s, _: s.distribution),
    Measure(P0, "probability that the system is empty", lambda s, _: s.empty),
)
OUTER_ROOT = Measure(z0, "the kernel's root outside the unit disc", lambda s, _: s.root)
FORWARD = Measure(
    dp_dt(n), "rate of change of p(n), the chance of n at time t", _forward, by_default=False
)
