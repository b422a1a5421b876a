"""The M/M/c queue: Erlang's delay model."""

import sympy as sp

from derive.domains.given import Given
from derive.domains.parameters import Value, n
from derive.methods.birth_death.chain import Chain
from derive.methods.birth_death.model import DISTRIBUTION, RATES, BirthDeathModel, mean
from derive.models.times import busy_period, endless_waits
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
    mu,
    queue_length,
    waiting_times,
)
from numeric.simulation.engine import Rules
from numeric.simulation.station import Station


class MMc(BirthDeathModel):
    """Poisson arrivals, c exponential servers, unlimited waiting room (Erlang C)."""

    name = "M/M/c"
    _parameters = (ARRIVAL_RATE, SERVICE_RATE, SERVERS)
    _chain = Chain(birth=lam, death=sp.Min(n, c) * mu, loads=(LOAD,))
    _measures = (
        *DISTRIBUTION,
        mean(L, "mean number present", n, using=(Lq,)),
        queue_length(c),
        *waiting_times(lam),
        chance_to_wait(n >= c),
        UTILIZATION,
        OFFERED_LOAD,
        *RATES,
        *endless_waits(c),
        *busy_period(_chain),
    )

    def __init__(self, *, lam: Value = None, mu: Value = None, c: Value = None) -> None:
        super().__init__(lam=lam, mu=mu, c=c)

    def _rules(self, given: Given) -> Rules:
        return Station(given(lam), given(mu), given(c))
