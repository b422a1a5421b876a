"""The batch-service queue, M/M^B/1."""

import sympy as sp

from derive.domains.given import Given
from derive.domains.parameters import Parameter, Value, measure, n, size
from derive.methods.generating_function.chain import Chain, Jump
from derive.methods.generating_function.model import (
    DISTRIBUTION,
    FORWARD,
    OUTER_ROOT,
    GeneratingFunctionModel,
    mean,
)
from derive.models.vocabulary import ARRIVAL_RATE, OFFERED_LOAD, L, Lq, lam, mu, waiting_times
from numeric.simulation.engine import Rules
from numeric.simulation.station import Station

B = size("B")
L_service = measure("L_service")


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
    )

    def __init__(self, *, lam: Value = None, mu: Value = None, B: Value = None) -> None:
        super().__init__(lam=lam, mu=mu, B=B)

    def _rules(self, given: Given) -> Rules:
        return Station(given(lam), given(mu), given(B), together=True)
