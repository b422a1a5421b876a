"""The base of the models solved by generating functions, and the measures that they declare."""

import sympy as sp

from derive.base.errors import InputError
from derive.domains.domain import Domain
from derive.domains.parameters import Parameter, n
from derive.formulas.diagram import Diagram, line_diagram
from derive.formulas.model import Model
from derive.formulas.quantity import Lookup, Measure, Quantity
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

    def _average(
        self, solution: Solution, symbol: sp.Symbol, of: sp.Expr, more: tuple[Parameter, ...]
    ) -> Quantity:
        if more:
            raise InputError("the method takes no new parameter")
        return solution.mean(symbol, "stationary mean", of, [])

    def _diagram(self, domain: Domain) -> Diagram:
        return line_diagram([(jump.by, jump.rate) for jump in self._chain.jumps], sp.oo, domain)


def solved(chain: Chain, domain: Domain) -> Solution:
    """Solves kernel(z) pgf(z) = boundary terms, which is the balance equations summed with z^n.

    The generating function is finite in the unit disc, so the right side vanishes at the kernel's
    roots there; with pgf(1) = 1 that fixes the boundary. If the chain rises only by 1, the single
    root outside the disc is the shorter way.

    It fails unless the rates are constant from some state on and the jump sizes are coprime.
    See Bailey, On Queueing Processes with Bulk Service.

    >>> from derive.methods.generating_function.chain import Jump
    >>> pairs = Chain((Jump(sp.S(2), sp.S(1)), Jump(sp.S(-1), sp.S(4))))
    >>> solved(pairs, Domain(())).generating_function.body
    2/(-z**2 - z + 4)
    """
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

    return Measure(symbol, meaning, derive, by_default, of)


def _forward(solution: Solution, lookup: Lookup) -> Quantity:
    drift = solution.chain.inflow(n, p) - solution.chain.outflow(n, p)
    return Quantity(
        dp_dt(n),
        drift,
        steps=(solution.equations.balance, solution.equations.forward),
        variables=(DISTRIBUTION_AT_T,),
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
