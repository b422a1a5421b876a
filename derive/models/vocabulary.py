"""The parameters and measures that several models share."""

import sympy as sp

from derive.algebra.expressions import indicator
from derive.domains.parameters import Parameter, measure, n, positive, size
from derive.formulas.quantity import Measure
from derive.methods.birth_death.model import mean
from derive.methods.definitions import LITTLE, PASTA, defined

lam, mu, rho, beta = map(positive, ("lam", "mu", "rho", "beta"))
c, N = size("c"), size("N")
L, Lq, W, Wq, lam_eff = map(measure, ("L", "Lq", "W", "Wq", "lam_eff"))
P_wait, P_renege = measure("P_wait"), measure("P_renege")

ARRIVAL_RATE = Parameter(lam, "arrival rate", "1/2")
SERVICE_RATE = Parameter(mu, "service rate of one server", "1")
SERVERS = Parameter(c, "number of servers", "2")

LOAD = (rho, lam / mu)
OFFERED_LOAD = defined(
    rho, "offered load, lam/mu, whatever the number of servers", lam / mu, by_default=False
)
UTILIZATION = defined(
    measure("utilization"), "share of its time that a server is busy", (L - Lq) / c
)


def queue_length(servers: sp.Expr, using: tuple[sp.Symbol, ...] = ()) -> Measure:
    return mean(Lq, "mean number waiting", sp.Max(n - servers, 0), using=using)


def waiting_times(rate: sp.Expr, whose: str = "") -> tuple[Measure, Measure]:
    """Little's law, with the rate at which customers enter."""
    return (
        defined(W, f"mean time in the system{whose}", L / rate, cites=LITTLE),
        defined(Wq, f"mean time spent waiting{whose}", Lq / rate, cites=LITTLE),
    )


def chance_to_wait(states: sp.Basic) -> Measure:
    meaning = "probability that an arrival has to wait"
    return mean(P_wait, meaning, indicator(states), cites=PASTA)
