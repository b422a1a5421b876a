"""The base of the birth-death models, and the kinds of measure that they declare."""

from dataclasses import replace

import sympy as sp

from derive.base.errors import InputError
from derive.domains.domain import Domain
from derive.domains.parameters import Parameter, n
from derive.formulas.diagram import Diagram, line_diagram
from derive.formulas.model import Model
from derive.formulas.quantity import Lookup, Measure, Quantity
from derive.methods.birth_death.chain import Chain, require_falls
from derive.methods.birth_death.equations import birth_rate, death_rate, drift
from derive.methods.birth_death.solution import Solution
from derive.methods.states import DISTRIBUTION_AT_T, P0, P, dp_dt
from derive.methods.times.transient import at_time
from derive.process.definition import Definition, Transition, Variable


class BirthDeathModel(Model):
    method = "the birth-death method"
    _chain: Chain

    def _solve(self, domain: Domain) -> Solution:
        require_solvable(self._chain, domain)
        return Solution(self._chain, domain)

    def _average(
        self, solution: Solution, symbol: sp.Symbol, of: sp.Expr, more: tuple[Parameter, ...]
    ) -> Quantity:
        if more:
            raise InputError("the method takes no new parameter")
        return solution.mean(symbol, "stationary mean", of)

    def _at_time(self, domain: Domain, symbol: sp.Symbol, of: sp.Expr, time: sp.Expr) -> Quantity:
        return at_time(as_definition(self._chain, domain), domain, symbol, of, time)

    def _diagram(self, domain: Domain) -> Diagram:
        jumps = [(sp.S.One, self._chain.up(n)), (sp.S.NegativeOne, self._chain.down(n))]
        return line_diagram(jumps, self._chain.size, domain)


def as_definition(chain: Chain, domain: Domain, start: int = 0) -> Definition:
    """With the given functions in place."""
    functions = {x: value for x, value in domain.values.items() if not isinstance(x, sp.Symbol)}
    own = chain.mapped(replace(domain, values=functions).specialised)
    moves = (
        Transition(n < own.size if own.is_finite else sp.true, own.birth, (n + 1,)),
        Transition(n > 0, own.death, (n - 1,)),
    )
    return Definition((Variable(n, sp.S.Zero, own.size, sp.Integer(start)),), moves)


def require_solvable(chain: Chain, domain: Domain) -> None:
    shaped = domain.structure
    require_falls(chain.mapped(shaped.specialised), shaped.facts)


def mean(
    symbol: sp.Symbol,
    meaning: str,
    of: sp.Expr,
    *,
    using: tuple[sp.Symbol, ...] = (),
    per: sp.Symbol | None = None,
    cites: str = "",
    by_default: bool = True,
) -> Measure:
    """The stationary mean of ``of``, a function of n, divided by the measure ``per``.

    ``using`` only affects how the result is written: through those means, if it can be.
    """

    def derive(solution: Solution, lookup: Lookup) -> Quantity:
        divisor = None if per is None else lookup(per)
        return solution.mean(symbol, meaning, of, list(map(lookup, using)), divisor, cites)

    return Measure(symbol, meaning, derive, by_default, of if per is None else None)


def _rate(symbol: sp.Expr, meaning: str, upward: bool) -> Measure:
    def derive(solution: Solution, lookup: Lookup) -> Quantity:
        rate = solution.chain.up(n) if upward else solution.chain.down(n)
        return Quantity(
            symbol, rate, steps=(solution.equations.rates,), support=solution.equations.states
        )

    return Measure(symbol, meaning, derive, by_default=False)


def _forward(solution: Solution, lookup: Lookup) -> Quantity:
    equations = solution.equations
    return Quantity(
        dp_dt(n),
        drift(solution.chain, n),
        steps=(equations.rates, equations.forward),
        support=equations.states,
        variables=(DISTRIBUTION_AT_T,),
    )


DISTRIBUTION = (
    Measure(P(n), "probability that n are present", lambda solution, _: solution.distribution),
    Measure(P0, "probability that the system is empty", lambda solution, _: solution.empty),
)
RATES = (
    _rate(birth_rate(n), "rate at which n rises by one", upward=True),
    _rate(death_rate(n), "rate at which n falls by one", upward=False),
    Measure(
        dp_dt(n), "rate of change of p(n), the chance of n at time t", _forward, by_default=False
    ),
)
