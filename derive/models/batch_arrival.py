"""The batch-arrival queue, M^X/M/1."""

from typing import Any

import sympy as sp

from derive.algebra.expressions import indicator, substitute
from derive.domains.given import Given
from derive.domains.parameters import Parameter, Value, measure, n
from derive.formulas.quantity import Lookup
from derive.laws.normal_form import in_normal_form, with_transforms
from derive.laws.series import taylor_terms
from derive.laws.unspecified import Size
from derive.methods.definitions import PASTA, defined
from derive.methods.generating_function.batch import BATCH, BATCH_CONDITIONS, E_G, G, Var_G, z
from derive.methods.generating_function.chain import Chain, Jump
from derive.methods.generating_function.equations import pgf
from derive.methods.generating_function.model import (
    DISTRIBUTION,
    FORWARD,
    GeneratingFunctionModel,
    mean,
)
from derive.methods.times.checks import s
from derive.methods.times.names import time_measures
from derive.methods.times.transforms import Wait
from derive.models.vocabulary import SERVICE_RATE, L, Lq, lam, mu, rho, waiting_times
from numeric.simulation.engine import Rules
from numeric.simulation.station import Station

L2, Var_L, P_busy = map(measure, ("L2", "Var_L", "P_busy"))


def _wait(solution: Any, lookup: Lookup) -> Wait:
    """Those ahead are those present, and the earlier members of the customer's own batch."""
    present, stage, size = lookup(pgf(z)), mu / (mu + s), Size("G")
    ahead = pgf(stage) * (1 - G(stage)) / (E_G * (1 - stage))
    # Its other case is the limit at z = 1.
    forms = (
        [x for x, _ in present.expanded.args]
        if present.expanded.is_Piecewise
        else [present.expanded]
    )
    general = next(x for x in forms if x.has(z))
    transform = with_transforms(in_normal_form(substitute(ahead, {pgf: sp.Lambda(z, general)})))

    def series(function: sp.Expr) -> list[sp.Expr]:
        terms = taylor_terms(function, s, 0, 3, (size,))
        return [substitute(x, {size.moments[1]: Var_G + E_G**2}) for x in terms]

    origin = (
        "A customer waits for one service for each who is ahead, in the system or in its own batch.",
        ahead,
        PASTA,
    )
    return Wait(
        transform, stage, origin, [present], solution.domain.structure, lookup, series, True
    )


class BatchArrival(GeneratingFunctionModel):
    """Batches of random size arrive as a Poisson process; one exponential server takes each customer."""

    name = "batch-arrival"
    _parameters = (Parameter(lam, "rate at which batches arrive", "1/2"), SERVICE_RATE, *BATCH)
    _conditions = BATCH_CONDITIONS
    _chain = Chain((Jump(None, lam), Jump(sp.S.NegativeOne, mu)), loads=((rho, lam * E_G / mu),))
    _measures = (
        *DISTRIBUTION,
        mean(L, "mean number present", n),
        mean(Lq, "mean number waiting", sp.Max(n - 1, 0)),
        *waiting_times(lam * E_G),
        defined(Var_L, "variance of the number present", L2 - L**2),
        mean(L2, "mean square of the number present", n**2, using=(L,), by_default=False),
        mean(P_busy, "probability that the server is busy", indicator(n >= 1), by_default=False),
        defined(rho, "offered load", lam * E_G / mu, by_default=False),
        FORWARD,
        *time_measures(_wait),
    )

    def __init__(
        self, *, lam: Value = None, mu: Value = None, batch: Value = None, **symbols: Value
    ) -> None:
        super().__init__(lam=lam, mu=mu, batch=batch, **symbols)

    def _rules(self, given: Given) -> Rules:
        return Station(given(lam), given(mu), batch=given.law("batch").draw)
