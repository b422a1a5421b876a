"""The M/M/c/K queue; with K = c, Erlang's loss model."""

import sympy as sp

from derive.algebra.expressions import indicator
from derive.domains.given import Given
from derive.domains.parameters import Condition, Parameter, Value, measure, n, size
from derive.methods.birth_death.chain import Chain
from derive.methods.birth_death.model import DISTRIBUTION, RATES, BirthDeathModel, mean
from derive.methods.definitions import PASTA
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
    c,
    chance_to_wait,
    lam,
    lam_eff,
    mu,
    queue_length,
    waiting_times,
)
from numeric.simulation.engine import Rules
from numeric.simulation.station import Station

K = size("K")
CAPACITY = Parameter(K, "capacity, counting those in service", "5")
P_block = measure("P_block")


class MMcK(BirthDeathModel):
    """Poisson arrivals, c exponential servers, and room for K in all; the rest are turned away."""

    name = "M/M/c/K"
    _parameters = (
        ARRIVAL_RATE,
        SERVICE_RATE,
        SERVERS,
        CAPACITY,
    )
    _conditions = (Condition(c <= K, "the capacity must hold those in service"),)
    _chain = Chain(birth=lam, death=sp.Min(n, c) * mu, size=K, loads=(LOAD,))
    _measures = (
        *DISTRIBUTION,
        mean(L, "mean number present", n, using=(P_block, Lq)),
        queue_length(c),
        *waiting_times(lam_eff, " for those admitted"),
        chance_to_wait((n >= c) & (n < K)),
        mean(
            P_block,
            "probability that an arrival is turned away",
            indicator(sp.Eq(n, K)),
            cites=PASTA,
        ),
        mean(lam_eff, "rate of admissions", lam * indicator(n < K), using=(P_block,)),
        UTILIZATION,
        OFFERED_LOAD,
        *RATES,
        *waits_by_place(c, sp.S.Zero, lam_eff, lam),
        *busy_period(_chain),
    )

    def __init__(
        self, *, lam: Value = None, mu: Value = None, c: Value = None, K: Value = None
    ) -> None:
        super().__init__(lam=lam, mu=mu, c=c, K=K)

    def _rules(self, given: Given) -> Rules:
        return Station(given(lam), given(mu), given(c), capacity=given(K))
