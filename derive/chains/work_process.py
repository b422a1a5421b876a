"""Work with the user's own jumps, draining rate and payoffs, solved by martingales."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from derive.algebra.exponentials import terms_of
from derive.algebra.facts import Facts
from derive.base.errors import InputError, located, unknown
from derive.chains.own import OwnDefinition, Reading, measure_name, with_own
from derive.domains.given import Given
from derive.domains.parameters import Condition, Parameter, Value, measure
from derive.laws.binding import read_law
from derive.methods.martingale.model import (
    AUXILIARY,
    EXIT,
    LEVELS,
    START_INSIDE,
    MartingaleModel,
    expected,
)
from derive.methods.martingale.process import K, Process, X, elementary_only, x
from derive.methods.martingale.stopping import again
from derive.models.vocabulary import ARRIVAL_RATE, lam
from numeric.simulation.engine import Rules
from numeric.simulation.work import BusyPeriod

_PAYOFF_KEYS = ("running", "at_zero", "above")


class WorkProcess(OwnDefinition, MartingaleModel):
    """Work X that starts at x, drains at rate ``drain``, and jumps at Poisson rate lam.

    ``drift`` and ``check_martingale`` work for any law of ``jump``. With exponential jumps it also
    has the measures of the time T at which X reaches 0 or crosses K, and those in ``measures``:
    each the mean of a cost ``running`` until T, plus ``at_zero`` or ``above``, paid at T.

    >>> print(WorkProcess(jump="deterministic(d)").drift("X"))
    drift = d*lam - 1
    """

    def __init__(
        self,
        jump: Value = "exponential(mu)",
        drain: Value = 1,
        *,
        measures: Mapping[str, Mapping[str, Value]] | None = None,
        **values: Value,
    ) -> None:
        self._definition = {"jump": jump, "drain": drain, "measures": measures}
        self.name = "work process"
        with located("jump"):
            law, symbols = read_law(jump, {})
        fixed = {p.name: p.unknown for p in (ARRIVAL_RATE, *LEVELS)}
        reading = Reading(set(), {p.name: p.unknown for p in symbols})
        speed = reading.of({"drain": drain})["drain"]
        if clash := {*fixed, "X", "t", "u"} & {*reading.found, *(p.name for p in symbols)}:
            raise InputError(
                f"{min(clash)} has another meaning here, so it cannot describe the jump or the drain"
            )
        self._process = Process(lam, law, speed)
        symbols += map(Parameter, reading.found.values())

        known = fixed | {p.name: p.unknown for p in symbols} | {"X": X, "again": again}
        reading, own = Reading(set(), known), []
        for name, payoff in (measures or {}).items():
            with located(measure_name(name)):
                parts = self._payoff(payoff, reading)
            own.append(expected(measure(measure_name(name)), f"mean payoff called {name}", **parts))
        self._parameters = (
            ARRIVAL_RATE,
            *symbols,
            *LEVELS,
            *map(Parameter, reading.found.values()),
        )
        self._conditions = (
            START_INSIDE,
            Condition(speed > 0, "the work must drain"),
            *law.conditions,
        )
        self._measures = with_own((*EXIT, *AUXILIARY), own)
        self._start(values)

    def _payoff(self, payoff: Mapping[str, Value], reading: Reading) -> dict[str, Any]:
        if not isinstance(payoff, Mapping):
            raise InputError('expected a payoff such as {"running": "X"}')
        if wrong := payoff.keys() - _PAYOFF_KEYS:
            raise unknown("key", str(min(wrong)), _PAYOFF_KEYS)
        parts = dict.fromkeys(_PAYOFF_KEYS, sp.S.Zero) | reading.of(payoff)
        if any(
            name in ("t", "u") or not isinstance(x, sp.Symbol) for name, x in reading.found.items()
        ):
            raise InputError(
                "a payoff is in X and parameters; t, u and unknown functions have no meaning in it"
            )
        if (
            not parts["running"].is_polynomial(X)
            or parts["running"].has(again)
            or parts["at_zero"].has(X, again)
        ):
            raise InputError("running must be a polynomial in X, and at_zero a constant")
        slope = sp.diff(parts["above"], again)
        if slope != 0 and not _is_discount(slope):
            raise InputError(
                "above may hold again only times 1, or times a discount such as exp(-a*(X - K))"
            )
        if self._process.integrability(parts["above"], Facts()):
            raise InputError("above must have a finite mean for all values of the parameters")
        return parts

    def _rules(self, given: Given) -> Rules:
        jump = given.law(self._process.jump).draw
        return BusyPeriod(
            given(lam), jump, given(K), given(x), given(self._process.drain), to_exit=True
        )


@elementary_only()
def _is_discount(weight: sp.Expr) -> bool:
    """A weight above 1 on the future could make the total diverge."""
    (at_k, power, rate), *others = terms_of(weight.subs(X, K + X), X)
    return not (others or power) and bool(
        rate.is_nonnegative and at_k.is_positive and (1 - at_k).is_nonnegative
    )
