"""The G/M/1 queue, after Kendall, Stochastic Processes Occurring in the Theory of Queues."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property
from types import SimpleNamespace
from typing import Any

import sympy as sp

from derive.algebra.expressions import indicator, new_index, sum_over
from derive.domains.domain import Domain
from derive.domains.given import Given
from derive.domains.parameters import Parameter, Value, measure, n
from derive.formulas.diagram import Diagram
from derive.formulas.instance import Blueprint
from derive.formulas.model import Model
from derive.formulas.quantity import Lookup, Measure, Quantity
from derive.laws.unspecified import Time
from derive.methods.clocks.method import EmbeddedLevels
from derive.methods.definitions import LITTLE, defined
from derive.methods.method import Structure
from derive.methods.states import P0
from derive.methods.times.checks import s
from derive.methods.times.names import time_measures
from derive.methods.times.transforms import Wait, geometric_wait
from derive.models.vocabulary import SERVICE_RATE, L, Lq, P_wait, W, Wq, mu, rho
from derive.process.definition import Definition, Transition, Variable
from numeric.simulation.engine import Rules

A = Time("A")
E_A, sigma = A.moments[0], measure("sigma")
_QUEUE = Definition(
    (Variable(n, sp.S.Zero, sp.oo, sp.S.Zero),),
    (
        Transition(sp.true, A.handle, (n + 1,), "arrival", A),
        Transition(n > 0, mu, (n - 1,), "departure"),
    ),
)
_MEANS = {
    L: ("mean number present", n),
    Lq: ("mean number waiting", sp.Max(n - 1, 0)),
    P0: ("probability that the system is empty", indicator(sp.Eq(n, 0))),
    # Arrivals come at the rate 1/E_A, and do not see time averages.
    P_wait: ("probability that an arrival has to wait", E_A * A.handle * indicator(n > 0)),
}
_PARAMETERS = (
    SERVICE_RATE,
    *A.parameters[:-1],
    replace(A.parameters[-1], meaning="time between two arrivals", example="erlang(2, 1)"),
)
_STRUCTURE = Structure(
    _QUEUE, {x.name: of for x, (_, of) in _MEANS.items()}, frozenset(p.name for p in _PARAMETERS)
)


@cache
def _method(*more: Parameter) -> EmbeddedLevels:
    """One derivation serves every law and rate."""
    return EmbeddedLevels(_STRUCTURE, Domain((*_PARAMETERS, *more)))


def _mean(symbol: sp.Symbol) -> Measure:
    meaning, of = _MEANS[symbol]
    return Measure(symbol, meaning, lambda *_: _method().mean(symbol, meaning, of), of=of)


def _wait(solution: Any, lookup: Lookup) -> Wait:
    k, waits, domain = new_index("n"), lookup(P_wait), _method().narrowed
    places = sum_over((1 - P_wait) * P_wait**k * (mu / (mu + s)) ** k, k, 0, sp.oo)
    return geometric_wait(P_wait, P_wait, (mu, mu), places, [waits], domain, lookup)


class GM1(Model):
    """Independent times of any law between arrivals, and one exponential server."""

    name, method = "G/M/1", EmbeddedLevels.name
    _parameters = _PARAMETERS

    def __init__(self, *, mu: Value = None, A: Value = None, **symbols: Value) -> None:
        super().__init__(mu=mu, A=A, **symbols)

    def _blueprint(self, values: Mapping[str, Value]) -> Blueprint:
        return replace(super()._blueprint(values), chain=_QUEUE)

    @cached_property
    def _measures(self) -> tuple[Measure, ...]:  # type: ignore[override]
        return (
            *map(_mean, _MEANS),
            defined(W, "mean time in the system", L * E_A, cites=LITTLE),
            defined(Wq, "mean time spent waiting", Lq * E_A, cites=LITTLE),
            defined(
                sigma,
                "root, by which the law that arrivals see is geometric",
                P_wait,
                by_default=False,
            ),
            defined(rho, "offered load", 1 / (mu * E_A), by_default=False),
            *(replace(x, by_default=False) for x in _method().measures),
            *time_measures(_wait),
        )

    def _solve(self, domain: Domain) -> Any:
        return SimpleNamespace(domain=domain.extended(conditions=_method().narrowed.conditions))

    def _average(
        self, solution: Any, symbol: sp.Symbol, of: sp.Expr, more: tuple[Parameter, ...]
    ) -> Quantity:
        if objection := _method(*more).objection_to(of):
            raise objection
        return _method(*more).mean(symbol, "stationary mean", of)

    def _rules(self, given: Given) -> Rules:
        return EmbeddedLevels(_STRUCTURE, given.domain).rules(given)

    def _diagram(self, domain: Domain) -> Diagram:
        return EmbeddedLevels(_STRUCTURE, domain).diagram(domain)
