"""The M/M/1 queue with impatient customers, after Lee and Lim's paper of that name."""

import sympy as sp

from derive.domains.given import Given
from derive.domains.parameters import Parameter, Value, measure, n, sequence
from derive.laws.continuous import Exponential
from derive.methods.definitions import defined
from derive.methods.martingale.model import (
    AUXILIARY,
    EXIT,
    START_INSIDE,
    MartingaleModel,
    crossings,
    expected,
    from_level_k,
)
from derive.methods.martingale.process import K, Process, X, x
from derive.methods.martingale.stopping import again
from derive.models.vocabulary import ARRIVAL_RATE, OFFERED_LOAD, SERVICE_RATE, lam, mu
from numeric.simulation.engine import Rules
from numeric.simulation.work import BusyPeriod

E_B, E_BK, E_B2, Var_B = map(measure, ("E_B", "E_BK", "E_B2", "Var_B"))
E_N, E_NK, E_N2, Var_N, P_no_loss = map(measure, ("E_N", "E_NK", "E_N2", "Var_N", "P_no_loss"))
overshoot = X - K  # also the time spent above K, during which every arrival is lost


class ImpatientMM1(MartingaleModel):
    """M/M/1 in which a customer who would wait longer than K stays away, at any load.

    The work in the system starts at x. T is when it first reaches 0 or crosses K, B is when it
    first reaches 0, and N counts the crossings of K until then.
    """

    name = "impatient-mm1"
    _parameters = (
        ARRIVAL_RATE,
        SERVICE_RATE,
        Parameter(K, "patience", "2"),
        Parameter(x, "work at the start", "1"),
    )
    _conditions = (START_INSIDE,)
    _process = Process(rate=lam, jump=Exponential((mu,)))
    _measures = (
        *EXIT,
        expected(E_B, "mean busy period", running=1, above=overshoot + again),
        from_level_k(E_BK, "mean busy period from level K", E_B, by_default=True),
        defined(Var_B, "variance of the busy period", E_B2 - E_B**2),
        crossings(sequence("P_N")(n), "probability of n crossings in the busy period"),
        expected(E_N, "mean number of crossings", above=1 + again),
        expected(E_N2, "second moment of the number of crossings", above=1 + 2 * E_NK + again),
        defined(Var_N, "variance of the number of crossings", E_N2 - E_N**2),
        expected(
            P_no_loss,
            "probability that the busy period loses nobody",
            at_zero=1,
            above=sp.exp(-lam * overshoot) * again,
        ),
        expected(
            E_B2,
            "second moment of the busy period",
            running=2 * E_B,
            above=overshoot**2 + 2 * overshoot * E_BK + again,
            by_default=False,
        ),
        from_level_k(E_NK, "mean number of crossings from level K", E_N),
        *AUXILIARY,
        OFFERED_LOAD,
    )

    def __init__(
        self, *, lam: Value = None, mu: Value = None, K: Value = None, x: Value = None
    ) -> None:
        super().__init__(lam=lam, mu=mu, K=K, x=x)

    def _rules(self, given: Given) -> Rules:
        return BusyPeriod(given(lam), given.law(Exponential((mu,))).draw, given(K), given(x))
