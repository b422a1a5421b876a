"""A birth-death chain with the user's own rates."""

from collections.abc import Iterable, Mapping
from math import inf

import sympy as sp

from derive.base.errors import InputError, located
from derive.chains.own import (
    OwnDefinition,
    Reading,
    measure_name,
    with_own,
)
from derive.domains import parameters as kinds
from derive.domains.given import Given
from derive.domains.parameters import Condition, Parameter, Value, n
from derive.formulas.quantity import Measure
from derive.methods.birth_death.chain import Chain
from derive.methods.birth_death.model import DISTRIBUTION, RATES, BirthDeathModel, mean
from derive.methods.birth_death.thresholds import threshold_conditions, thresholds
from derive.models.vocabulary import (
    LOAD,
    OFFERED_LOAD,
    L,
    lam,
    lam_eff,
    mu,
    queue_length,
    waiting_times,
)
from derive.notation.names import canonical
from derive.notation.reader import read_condition
from numeric.simulation.engine import Rules
from numeric.simulation.walk import Walk


class BirthDeath(OwnDefinition, BirthDeathModel):
    """A chain on the states n = 0..size, solved by the same method as the built-in models.

    The rates are text in the plain syntax, or SymPy expressions, in the state ``n``. Every other
    name is a parameter: a whole number if it is in ``size``, ``servers`` or ``integers`` or is
    compared with n; an unknown function if it is called; and otherwise a positive real.

    ``servers`` adds Lq and Wq. ``measures`` adds the stationary mean of each expression, or the
    probability of each condition. ``assume`` is a condition on the parameters. The remaining
    keywords give parameters their values.

    >>> print(BirthDeath(birth="lam/(n + 1)", death="mu")["P(n)"])
    P(n) = rho^n*exp(-rho)/factorial(n)
      rho = lam/mu
    """

    def __init__(
        self,
        birth: Value,
        death: Value,
        size: Value = None,
        *,
        servers: Value = None,
        measures: Mapping[str, Value] | None = None,
        assume: Value = None,
        integers: Iterable[str] = (),
        **values: Value,
    ) -> None:
        whole = set(map(canonical, [integers] if isinstance(integers, str) else integers))
        self._definition = {
            "birth": birth,
            "death": death,
            "size": size,
            "servers": servers,
            "measures": measures,
            "assume": assume,
            "integers": whole,
        }
        self.name = "birth-death"
        endless = size is None or size in ("inf", "oo") or size == float("inf")
        counts = {"size": None if endless else size, "servers": servers}
        counts = {place: source for place, source in counts.items() if source is not None}
        sources = {"birth": birth, "death": death, **counts}
        own = {measure_name(name): source for name, source in (measures or {}).items()}
        if clash := own.keys() & sources.keys():
            raise InputError(f"{min(clash)} cannot be a measure's name")

        first = Reading(whole).of(sources | own)
        whole |= {s.name for place in counts for s in first[place].free_symbols}
        whole |= {
            s.name for expr in first.values() for t in thresholds(expr) for s in t.free_symbols
        }
        reading = Reading(whole)
        read = reading.of(sources | own)
        for place in counts:
            if read[place].has(n):
                raise InputError(f"{place} cannot depend on the state n")
            Parameter(kinds.size(place)).require_in_range(read[place])

        self._parameters = tuple(Parameter(unknown) for unknown in reading.found.values())
        has_load = {lam, mu} <= set(reading.found.values()) and "rho" not in reading.found
        self._chain = Chain(
            read["birth"], read["death"], read.get("size", sp.oo), (LOAD,) * has_load
        )
        self._conditions = (
            *threshold_conditions(read.values(), self._chain.size, read.get("servers")),
            *self._chain.rate_conditions(),
        )
        if assume is not None:
            with located("assume"):
                holds = read_condition(assume, {p.name: p.unknown for p in self._parameters})
            self._conditions = (*map(Condition, sp.And.make_args(holds)), *self._conditions)
        standard = (
            *self._standard_measures(read.get("servers")),
            *[OFFERED_LOAD] * has_load,
            *RATES,
        )
        means = (
            mean(kinds.measure(name), f"stationary mean called {name}", read[name]) for name in own
        )
        self._measures = with_own(standard, means)
        self._own, self._servers = {name: read[name] for name in own}, read.get("servers", 0)
        self._start(values)

    def _standard_measures(self, servers: sp.Expr | None) -> list[Measure]:
        time_in_system, time_waiting = waiting_times(lam_eff)
        queue = [] if servers is None else [queue_length(servers), time_waiting]
        births = mean(lam_eff, "mean rate of births", self._chain.up(n))
        return [*DISTRIBUTION, mean(L, "mean number present", n), births, time_in_system, *queue]

    def _rules(self, given: Given) -> Rules:
        chain = self._chain
        jumps = [(1, given.by_state(chain.up(n))), (-1, given.by_state(chain.down(n)))]
        own = {name: given.by_state(expr) for name, expr in self._own.items()}
        return Walk(jumps, own, given(self._servers), given(chain.size) if chain.is_finite else inf)
