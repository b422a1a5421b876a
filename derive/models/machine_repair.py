"""The machine-repair (machine-interference) model, M/M/c/N/N."""

import sympy as sp

from derive.domains.given import Given
from derive.domains.parameters import Condition, Parameter, Value, measure, n, sequence
from derive.formulas.quantity import Measure
from derive.methods.birth_death.chain import Chain
from derive.methods.birth_death.model import DISTRIBUTION, RATES, BirthDeathModel, mean
from derive.methods.definitions import defined
from derive.methods.states import P0, P
from derive.models.times import busy_period, waits_by_place
from derive.models.vocabulary import (
    LOAD,
    OFFERED_LOAD,
    UTILIZATION,
    L,
    Lq,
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

L_up, L_repair = measure("L_up"), measure("L_repair")
P_arrival = sequence("P_arrival")


def _measures_of(chain: Chain, servers: sp.Expr) -> tuple[Measure, ...]:
    return (
        *DISTRIBUTION,
        mean(L, "mean number of machines down", n, using=(P0, Lq)),
        queue_length(servers, using=(P0,)),
        mean(L_up, "mean number of machines running", N - n, using=(P0, L)),
        mean(
            L_repair, "mean number of machines under repair", sp.Min(n, servers), using=(P0, L_up)
        ),
        mean(lam_eff, "rate of failures", (N - n) * lam, using=(P0, L_up)),
        *waiting_times(lam_eff),
        defined(P_arrival(n), "share of failures that find n machines down", (N - n) * P(n) / L_up),
        UTILIZATION,
        OFFERED_LOAD,
        *RATES,
        *waits_by_place(servers, sp.S.Zero, lam_eff, lam_eff),
        *busy_period(chain),
    )


class MachineRepair(BirthDeathModel):
    """N machines, each failing at rate lam while it runs, and c exponential repairers."""

    name = "machine-repair"
    _parameters = (
        Parameter(N, "number of machines", "10"),
        Parameter(c, "number of repairers", "2"),
        Parameter(lam, "failure rate of one running machine", "1/2"),
        Parameter(mu, "repair rate of one repairer", "1"),
    )
    _conditions = (Condition(c <= N, "there are more repairers than machines"),)
    _chain = Chain(birth=(N - n) * lam, death=sp.Min(n, c) * mu, size=N, loads=(LOAD,))
    _measures = _measures_of(_chain, c)

    def __init__(
        self, *, N: Value = None, c: Value = None, lam: Value = None, mu: Value = None
    ) -> None:
        super().__init__(N=N, c=c, lam=lam, mu=mu)

    def _rules(self, given: Given) -> Rules:
        return Station(given(lam), given(mu), given(c), source=given(N))


class AmpleRepair(MachineRepair):
    """The same shop, with a repairer for every machine and some to spare."""

    _conditions = (Condition(c > N, "some machines must wait for a repairer"),)
    _chain = Chain(birth=(N - n) * lam, death=n * mu, size=N, loads=(LOAD,))
    _measures = _measures_of(_chain, N)
