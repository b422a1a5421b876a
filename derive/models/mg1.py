"""The M/G/1 queue, after Bae and Kim, The Approximation for the Auxiliary Renewal Function."""

from derive.domains.given import Given
from derive.domains.parameters import Value
from derive.methods.definitions import LITTLE, defined
from derive.methods.renewal.model import (
    ASYMPTOTE,
    AUXILIARY,
    HEIGHT,
    WAITING,
    RenewalModel,
    approximation,
)
from derive.methods.renewal.names import E_S
from derive.methods.renewal.service import SERVICE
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
        defined(L, "mean number present", lam * W, cites=LITTLE, shorten=False),
        *ASYMPTOTE,
        *approximation(1, "the waiting time's tail"),
        *approximation(2, "the derivative of H"),
        *AUXILIARY,
    )

    def __init__(self, *, lam: Value = None, service: Value = None, **symbols: Value) -> None:
        super().__init__(lam=lam, service=service, **symbols)

    def _rules(self, given: Given) -> Rules:
        return SingleServer(given(lam), given.law("service").draw)
