"""The M/M/c+M queue: Palm's Erlang A model."""

import sympy as sp

from derive.domains.given import Given
from derive.domains.parameters import Parameter, Value, n, positive
from derive.methods.birth_death.chain import Chain
from derive.methods.birth_death.model import DISTRIBUTION, RATES, BirthDeathModel, mean
from derive.methods.definitions import defined
from derive.models.times import busy_period, waits_by_place
from derive.models.vocabulary import (
    ARRIVAL_RATE,
    LOAD,
    OFFERED_LOAD,
    SERVERS,
    SERVICE_RATE,
    UTILIZATION,
    L,
    Lq,
    P_renege,
    beta,
    c,
    chance_to_wait,
    lam,
    mu,
    queue_length,
    waiting_times,
)
from numeric.simulation.engine import Rules
from numeric.simulation.station import Station

alpha = positive("alpha")


class MMcM(BirthDeathModel):
    """M/M/c in which each waiting customer gives up at rate alpha (Erlang A)."""

    name = "M/M/c+M"
    _parameters = (
        ARRIVAL_RATE,
        SERVICE_RATE,
        SERVERS,
        Parameter(alpha, "rate at which one waiting customer gives up", "1/4"),
    )
    _chain = Chain(
        birth=lam,
        death=sp.Min(n, c) * mu + sp.Max(n - c, 0) * alpha,
        loads=(LOAD, (beta, alpha / mu)),
    )
    _measures = (
        *DISTRIBUTION,
        mean(L, "mean number present", n, using=(Lq,)),
        queue_length(c),
        *waiting_times(lam, ", served or not"),
        chance_to_wait(n >= c),
        defined(P_renege, "share of arrivals who give up", alpha * Lq / lam),
        UTILIZATION,
        OFFERED_LOAD,
        *RATES,
        *waits_by_place(c, alpha, lam, lam),
        *busy_period(_chain),
    )

    def __init__(
        self, *, lam: Value = None, mu: Value = None, c: Value = None, alpha: Value = None
    ) -> None:
        super().__init__(lam=lam, mu=mu, c=c, alpha=alpha)

    def _rules(self, given: Given) -> Rules:
        return Station(given(lam), given(mu), given(c), patience_rate=given(alpha))
