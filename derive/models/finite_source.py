"""The M/M/c/K/N queue; with K = c, Engset's loss model."""

import sympy as sp

from derive.algebra.expressions import indicator
from derive.domains.given import Given
from derive.domains.parameters import Condition, Parameter, n
from derive.methods.birth_death.chain import Chain
from derive.methods.birth_death.model import DISTRIBUTION, RATES, BirthDeathModel, mean
from derive.methods.definitions import defined
from derive.models.mmck import CAPACITY, K, P_block
from derive.models.times import busy_period, waits_by_place
from derive.models.vocabulary import (
    LOAD,
    OFFERED_LOAD,
    SERVERS,
    SERVICE_RATE,
    UTILIZATION,
    L,
    N,
    c,
    lam,
    lam_eff,
    mu,
    queue_length,
    waiting_times,
)
from numeric.simulation.engine import Rules
from numeric.simulation.station import Station


class FiniteSource(BirthDeathModel):
    """N sources, each calling at rate lam while it is idle; c exponential servers, and room for K in all."""

    name = "M/M/c/K/N"
    _parameters = (
        Parameter(N, "number of sources", "10"),
        SERVERS,
        CAPACITY,
        Parameter(lam, "rate of one idle source", "1/2"),
        SERVICE_RATE,
    )
    _conditions = (
        Condition(c <= K, "the capacity must hold those in service"),
        Condition(K < N, "nobody is turned away, so this is M/M/c/N/N"),
    )
    _chain = Chain(birth=(N - n) * lam, death=sp.Min(n, c) * mu, size=K, loads=(LOAD,))
    _measures = (
        *DISTRIBUTION,
        mean(L, "mean number present", n),
        queue_length(c),
        mean(lam_eff, "rate of admissions", (N - n) * lam * indicator(n < K)),
        defined(P_block, "share of the calls that are turned away", 1 - lam_eff / (lam * (N - L))),
        *waiting_times(lam_eff, " for those admitted"),
        UTILIZATION,
        OFFERED_LOAD,
        *RATES,
        *waits_by_place(c, sp.S.Zero, lam_eff, lam * (N - L)),
        *busy_period(_chain),
    )

    def _rules(self, given: Given) -> Rules:
        return Station(given(lam), given(mu), given(c), capacity=given(K), source=given(N))
