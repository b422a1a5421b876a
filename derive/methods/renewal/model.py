"""The base of the models solved by renewal equations, and the measures that they declare."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from derive.domains.domain import Domain
from derive.domains.parameters import measure, n
from derive.formulas.model import Model
from derive.formulas.quantity import Measure, Quantity
from derive.methods.renewal.approximations import Approximation, Asymptotics
from derive.methods.renewal.impatience import Impatience
from derive.methods.renewal.matching import matching
from derive.methods.renewal.names import (
    H,
    H_inf,
    H_star,
    Wq,
    delta,
    dH,
    gamma0,
    mu_star,
    q,
    rho,
    u,
    x,
)
from derive.methods.renewal.number_present import NumberPresent, P, pgf, z
from derive.methods.renewal.solution import Renewal


@dataclass
class Solution:
    renewal: Renewal

    @property
    def domain(self) -> Domain:
        return self.renewal.domain

    @cached_property
    def asymptotics(self) -> Asymptotics:
        return Asymptotics(self.renewal)

    @cached_property
    def approximations(self) -> dict[int, Approximation]:
        return {number: Approximation(self.asymptotics, number) for number in (1, 2)}

    @cached_property
    def number_present(self) -> NumberPresent:
        return NumberPresent(self.domain)

    @cached_property
    def impatience(self) -> Impatience:
        return Impatience(self.renewal)


class RenewalModel(Model):
    method = "renewal equations"
    _is_shaped_by_its_law = True

    def _solve(self, domain: Domain) -> Solution:
        return Solution(Renewal(domain))


def result(
    symbol: sp.Expr, meaning: str, pick: Callable[[Solution], Quantity], *, main: bool = True
) -> Measure:
    return Measure(symbol, meaning, lambda solution, _: pick(solution), main)


def approximation(number: int, of: str) -> tuple[Measure, ...]:
    general = matching(number, False)
    error, place = measure(f"error{number}"), measure(f"x_error{number}")
    name = general.symbol.name
    return (
        result(
            general.symbol,
            f"approximation of H that matches {of}",
            lambda s: s.approximations[number].function,
        ),
        result(
            general.xi,
            f"rate of the second exponential in {name}",
            lambda s: s.approximations[number].rate,
        ),
        result(
            general.eta,
            f"weight of that exponential in {of}",
            lambda s: s.approximations[number].weight,
            main=False,
        ),
        result(
            error,
            f"largest error of {name}",
            lambda s: s.approximations[number].error(error, place=False),
            main=False,
        ),
        result(
            place,
            f"where {name} has that error",
            lambda s: s.approximations[number].error(place, place=True),
            main=False,
        ),
    )


HEIGHT = result(H(x), "auxiliary renewal function, at any load", lambda s: s.renewal.height)
WAITING = (
    result(q(x), "probability of waiting longer than x", lambda s: s.renewal.tail),
    result(Wq, "mean time spent waiting", lambda s: s.renewal.mean_wait),
)
NUMBER_PRESENT = (
    result(
        P(n), "probability that n are present", lambda s: s.number_present.distribution, main=False
    ),
    result(
        pgf(z),
        "generating function of the number present",
        lambda s: s.number_present.generating_function,
        main=False,
    ),
)
ASYMPTOTE = (
    result(delta, "decay rate of the waiting time's tail", lambda s: s.asymptotics.decay),
    result(mu_star, "mean of the kernel, tilted by delta", lambda s: s.asymptotics.tilted_mean),
    result(
        gamma0,
        "limit of that tail over exp(-delta x)",
        lambda s: s.asymptotics.constant,
        main=False,
    ),
)
AUXILIARY = (
    result(dH(x), "derivative of H, from the right", lambda s: s.renewal.slope, main=False),
    result(
        H_star(u), "Laplace-Stieltjes transform of H", lambda s: s.renewal.stieltjes, main=False
    ),
    result(H_inf, "limit of H", lambda s: s.renewal.limit, main=False),
    result(rho, "offered load", lambda s: s.renewal.stated_load, main=False),
)
