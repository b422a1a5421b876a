"""The M/M/inf queue."""

from math import inf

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
    Lq,
    chance_to_wait,
    lam,
    mu,
    waiting_times,
)
from numeric.simulation.engine import Rules
from numeric.simulation.station import Station


class MMInf(BirthDeathModel):
    """Poisson arrivals, each served at once by an exponential server of its own."""

    name = "M/M/inf"
    _parameters = (ARRIVAL_RATE, SERVICE_RATE)
    _chain = Chain(birth=lam, death=n * mu, loads=(LOAD,))
    _measures = (
        *DISTRIBUTION,
        mean(L, "mean number present", n),
        mean(Lq, "mean number waiting", sp.S.Zero),
        *waiting_times(lam),
        chance_to_wait(sp.false),
        OFFERED_LOAD,
        *RATES,
        *endless_waits(sp.oo),
        *busy_period(_chain),
    )

    def __init__(self, *, lam: Value = None, mu: Value = None) -> None:
        super().__init__(lam=lam, mu=mu)

    def _rules(self, given: Given) -> Rules:
        return Station(given(lam), given(mu), servers=inf)
