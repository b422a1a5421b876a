"""The M/G/1 queue, after Bae and Kim, The Approximation for the Auxiliary Renewal Function."""

from dataclasses import replace
from typing import Any, ClassVar

import sympy as sp

from derive.base.errors import DomainError
from derive.domains.given import Given
from derive.domains.parameters import Parameter, Value, n
from derive.formulas.quantity import Quantity
from derive.methods.definitions import LITTLE, defined
from derive.methods.renewal.model import (
    ASYMPTOTE,
    AUXILIARY,
    HEIGHT,
    NUMBER_PRESENT,
    WAITING,
    RenewalModel,
    approximation,
)
from derive.methods.renewal.names import E_S
from derive.methods.renewal.service import SERVICE
from derive.methods.renewal.times import TIMES
from derive.models.vocabulary import ARRIVAL_RATE, L, Lq, W, Wq, lam
from numeric.simulation.engine import Rules
from numeric.simulation.work import SingleServer


class MG1(RenewalModel):
    """Poisson arrivals and one server, with any law of service times, in order of arrival.

    H exists at any load; the other measures need lam*E_S < 1.
    """

    name = "M/G/1"
    _parameters = (ARRIVAL_RATE, *SERVICE)
    _measures = (
        HEIGHT,
        *WAITING,
        defined(W, "mean time in the system", Wq + E_S, shorten=False),
        defined(Lq, "mean number waiting", lam * Wq, cites=LITTLE, shorten=False),
        replace(defined(L, "mean number present", lam * W, cites=LITTLE, shorten=False), of=n),
        *ASYMPTOTE,
        *approximation(1, "the waiting time's tail"),
        *approximation(2, "the derivative of H"),
        *AUXILIARY,
        *NUMBER_PRESENT,
        *TIMES,
    )
    # As a model file with the law S names them.
    _aliases: ClassVar = {"S_star": "G_star", "dS_star": "dG_star"}

    def __init__(self, *, lam: Value = None, service: Value = None, **symbols: Value) -> None:
        super().__init__(lam=lam, service=service, **symbols)

    def _average(
        self, solution: Any, symbol: sp.Symbol, of: sp.Expr, more: tuple[Parameter, ...]
    ) -> Quantity:
        """The chance of a comparison is left to a finite sum over P(n)."""
        event = (
            of.args[0][1]
            if isinstance(of, sp.Piecewise) and [x for x, _ in of.args] == [1, 0]
            else sp.true
        )
        if not (event.is_Relational and event.rel_op != "!=" and n in event.args):
            raise DomainError(
                'M/G/1 gives the chance of a comparison with n; for other means, write a model file with after = "S"'
            )
        return super()._average(solution, symbol, of, more)

    def _rules(self, given: Given) -> Rules:
        return SingleServer(given(lam), given.law("service").draw)
