"""The M/M/1 queue."""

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
    SERVICE_RATE,
    L,
    chance_to_wait,
    lam,
    mu,
    queue_length,
    waiting_times,
)
from numeric.simulation.engine import Rules
from numeric.simulation.station import Station


class MM1(BirthDeathModel):
    """Poisson arrivals, one exponential server, unlimited waiting room."""

    name = "M/M/1"
    _parameters = (ARRIVAL_RATE, SERVICE_RATE)
    _chain = Chain(birth=lam, death=mu, loads=(LOAD,))
    _measures = (
        *DISTRIBUTION,
        mean(L, "mean number present", n),
        queue_length(servers=1),
        *waiting_times(lam),
        chance_to_wait(n >= 1),
        OFFERED_LOAD,
        *RATES,
        *endless_waits(sp.S.One),
        *busy_period(_chain),
    )

    def __init__(self, *, lam: Value = None, mu: Value = None) -> None:
        super().__init__(lam=lam, mu=mu)

    def _rules(self, given: Given) -> Rules:
        return Station(given(lam), given(mu))
