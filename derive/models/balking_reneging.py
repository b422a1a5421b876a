"""The finite-source queue of Choe and Myong, M/M/m/N Queues with Balking and Reneging."""

import sympy as sp

from derive.algebra.expressions import cases
from derive.domains.given import Given
from derive.domains.parameters import Condition, Parameter, Value, measure, n, sequence
from derive.methods.birth_death.chain import Chain
from derive.methods.birth_death.model import DISTRIBUTION, RATES, BirthDeathModel, mean
from derive.methods.definitions import defined
from derive.models.times import busy_period, waits_by_place
from derive.models.vocabulary import (
    LOAD,
    OFFERED_LOAD,
    SERVERS,
    SERVICE_RATE,
    UTILIZATION,
    L,
    Lq,
    N,
    P_renege,
    beta,
    c,
    lam,
    lam_eff,
    mu,
    queue_length,
    waiting_times,
)
from numeric.simulation.engine import Rules
from numeric.simulation.station import Station

alpha = sp.Symbol("alpha", nonnegative=True)
b = sequence("b")
joiners = cases([(N - n, n < c), ((N - n) * b(n), n < N), (sp.S.Zero, sp.true)])
balkers = cases([((N - n) * (1 - b(n)), (n >= c) & (n < N)), (sp.S.Zero, sp.true)])
idle_servers, L_source, L_service = map(measure, ("idle_servers", "L_source", "L_service"))
P_balk, P_loss, P_served = map(measure, ("P_balk", "P_loss", "P_served"))


class BalkingReneging(BirthDeathModel):
    """A source of N customers and c exponential servers, with balking and reneging.

    Each customer in the source calls at rate lam. One who finds n >= c present joins with
    probability b(n), and then gives up at rate alpha while waiting. All return to the source.
    """

    name = "balking-reneging"
    _parameters = (
        Parameter(N, "size of the source", "10"),
        SERVERS,
        Parameter(lam, "rate at which one customer in the source calls", "1/2"),
        SERVICE_RATE,
        Parameter(alpha, "rate at which one waiting customer gives up", "1/4"),
        Parameter(
            b, "chance of joining when n >= c are present", "1/n", span=(c, N - 1), before=sp.S.One
        ),
    )
    _conditions = (
        Condition(c <= N, "there are more servers than customers"),
        Condition((b(n) >= 0) & (b(n) <= 1), "b must be a probability, in [0, 1]", over=(c, N - 1)),
    )
    _chain = Chain(
        birth=lam * joiners,
        death=sp.Min(n, c) * mu + sp.Max(n - c, 0) * alpha,
        size=N,
        loads=(LOAD, (beta, alpha / mu)),
    )
    _measures = (
        *DISTRIBUTION,
        mean(L, "mean number present", n),
        queue_length(c),
        *waiting_times(lam_eff, " for those who join"),
        mean(idle_servers, "mean number of idle servers", sp.Max(c - n, 0)),
        mean(
            P_balk,
            "share of calls that balk",
            balkers,
            per=L_source,
        ),
        defined(
            P_renege, "share of calls that join and then give up", alpha * Lq / (lam * L_source)
        ),
        defined(P_loss, "share of calls that are not served", P_balk + P_renege),
        defined(P_served, "share of calls that are served", mu * L_service / (lam * L_source)),
        mean(L_source, "mean number in the source", N - n, using=(L,), by_default=False),
        mean(
            L_service,
            "mean number in service",
            sp.Min(n, c),
            using=(idle_servers,),
            by_default=False,
        ),
        mean(
            lam_eff,
            "rate at which customers join",
            lam * joiners,
            using=(L_service, Lq),
            by_default=False,
        ),
        UTILIZATION,
        OFFERED_LOAD,
        *RATES,
        *waits_by_place(c, alpha, lam_eff, lam * L_source),
        *busy_period(_chain),
    )

    def __init__(
        self,
        *,
        N: Value = None,
        c: Value = None,
        lam: Value = None,
        mu: Value = None,
        alpha: Value = None,
        b: Value = None,
    ) -> None:
        super().__init__(N=N, c=c, lam=lam, mu=mu, alpha=alpha, b=b)

    def _rules(self, given: Given) -> Rules:
        joins = given.by_state(cases([(b(n), (n >= c) & (n < N)), (sp.S.One, sp.true)]))
        return Station(
            given(lam),
            given(mu),
            given(c),
            source=given(N),
            patience_rate=given(alpha),
            joins=joins,
        )
