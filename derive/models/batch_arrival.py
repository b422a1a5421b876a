"""The batch-arrival queue, M^X/M/1."""

import sympy as sp

from derive.algebra.expressions import indicator
from derive.domains.given import Given
from derive.domains.parameters import Parameter, Value, measure, n
from derive.methods.definitions import defined
from derive.methods.generating_function.batch import BATCH, BATCH_CONDITIONS, E_G
from derive.methods.generating_function.chain import Chain, Jump
from derive.methods.generating_function.model import (
    DISTRIBUTION,
    FORWARD,
    GeneratingFunctionModel,
    mean,
)
from derive.models.vocabulary import SERVICE_RATE, L, Lq, lam, mu, rho, waiting_times
from numeric.simulation.engine import Rules
from numeric.simulation.station import Station

L2, Var_L, P_busy = map(measure, ("L2", "Var_L", "P_busy"))


class BatchArrival(GeneratingFunctionModel):
    """Batches of random size arrive as a Poisson process; one exponential server takes each customer."""

    name = "batch-arrival"
    _parameters = (Parameter(lam, "rate at which batches arrive", "1/2"), SERVICE_RATE, *BATCH)
    _conditions = BATCH_CONDITIONS
    _chain = Chain((Jump(None, lam), Jump(sp.S.NegativeOne, mu)), loads=((rho, lam * E_G / mu),))
    _measures = (
        *DISTRIBUTION,
        mean(L, "mean number present", n),
        mean(Lq, "mean number waiting", sp.Max(n - 1, 0)),
        *waiting_times(lam * E_G),
        defined(Var_L, "variance of the number present", L2 - L**2),
        mean(L2, "mean square of the number present", n**2, using=(L,), by_default=False),
        mean(P_busy, "probability that the server is busy", indicator(n >= 1), by_default=False),
        defined(rho, "offered load", lam * E_G / mu, by_default=False),
        FORWARD,
    )

    def __init__(
        self, *, lam: Value = None, mu: Value = None, batch: Value = None, **symbols: Value
    ) -> None:
        super().__init__(lam=lam, mu=mu, batch=batch, **symbols)

    def _rules(self, given: Given) -> Rules:
        return Station(given(lam), given(mu), batch=given.law("batch").draw)
