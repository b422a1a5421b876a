"""The batch-service queue, M/M^B/1."""

from typing import Any

import sympy as sp

from derive.algebra.expressions import new_index, sum_over
from derive.domains.domain import Domain
from derive.domains.given import Given
from derive.domains.parameters import Parameter, Value, measure, n, size
from derive.formulas.quantity import Lookup, Quantity
from derive.methods.generating_function.chain import Chain, Jump
from derive.methods.generating_function.model import (
    DISTRIBUTION,
    FORWARD,
    OUTER_ROOT,
    GeneratingFunctionModel,
    mean,
)
from derive.methods.times.checks import s
from derive.methods.times.names import time_measures
from derive.methods.times.transforms import Wait, geometric_wait
from derive.methods.times.transient import at_time
from derive.models.vocabulary import ARRIVAL_RATE, OFFERED_LOAD, L, Lq, lam, mu, waiting_times
from derive.process.definition import Definition, Transition, Variable
from numeric.simulation.engine import Rules
from numeric.simulation.station import Station

B = size("B")
L_service = measure("L_service")


def _wait(solution: Any, lookup: Lookup) -> Wait:
    """P(n) is geometric, and one who finds n waits for floor(n/B) batches."""
    domain, root, k = solution.domain.structure, lookup(OUTER_ROOT.symbol), new_index("k")
    ratio = measure("r")
    named = Quantity(ratio, root.symbol ** -domain.specialised(B), (root,))
    places = sum_over((1 - ratio) * ratio**k * (mu / (mu + s)) ** k, k, 0, sp.oo)
    return geometric_wait(ratio, ratio, (mu, mu), places, [named], domain, lookup)


class BatchService(GeneratingFunctionModel):
    """Poisson arrivals, and one exponential server who serves up to B at once.

    An arrival joins the batch in service while it has room, and leaves with it.
    """

    name = "batch-service"
    _parameters = (
        ARRIVAL_RATE,
        Parameter(mu, "rate at which a batch is finished", "1"),
        Parameter(B, "largest batch", "3"),
    )
    _chain = Chain((Jump(sp.S.One, lam), Jump(-B, mu)))
    _measures = (
        OUTER_ROOT,
        *DISTRIBUTION,
        mean(L, "mean number present", n),
        mean(Lq, "mean number waiting", sp.Max(n - B, 0)),
        mean(L_service, "mean number in service", sp.Min(n, B)),
        *waiting_times(lam),
        OFFERED_LOAD,
        FORWARD,
        *time_measures(_wait),
    )

    def __init__(self, *, lam: Value = None, mu: Value = None, B: Value = None) -> None:
        super().__init__(lam=lam, mu=mu, B=B)

    def _at_time(self, domain: Domain, symbol: sp.Symbol, of: sp.Expr, time: sp.Expr) -> Quantity:
        moves = (Transition(sp.true, lam, (n + 1,)), Transition(n > 0, mu, (sp.Max(n - B, 0),)))
        return at_time(
            Definition((Variable(n, sp.S.Zero, sp.oo, sp.S.Zero),), moves), domain, symbol, of, time
        )

    def _rules(self, given: Given) -> Rules:
        return Station(given(lam), given(mu), given(B), together=True)
