"""A chain with the user's own jumps, solved by generating functions."""

from collections.abc import Mapping, Sequence

import sympy as sp

from derive.base.errors import InputError
from derive.chains.own import OwnDefinition, Reading, measure_name, with_own
from derive.domains import parameters as kinds
from derive.domains.given import Given
from derive.domains.parameters import Condition, Parameter, Value, n
from derive.methods.definitions import defined
from derive.methods.generating_function.batch import BATCH, BATCH_CONDITIONS, E_G
from derive.methods.generating_function.chain import Chain, Jump
from derive.methods.generating_function.model import (
    DISTRIBUTION,
    FORWARD,
    OUTER_ROOT,
    GeneratingFunctionModel,
    has_outer_root,
    mean,
)
from derive.models.vocabulary import L, Lq, lam_eff, waiting_times
from derive.notation.plain import plain
from numeric.simulation.engine import Rules
from numeric.simulation.walk import Walk

_MOST_JUMPS = 60
_RESERVED = {"z", *(parameter.name for parameter in BATCH)}


class JumpChain(OwnDefinition, GeneratingFunctionModel):
    """A chain on n = 0, 1, 2, ... whose rates are constant from some state on.

    ``jumps`` holds (size, rate) pairs. A size is a whole number, or "batch" for a random size
    upwards, whose law is the parameter ``batch``. A jump below 0 ends at 0. ``servers``,
    ``measures`` and the remaining keywords are as for BirthDeath.

    >>> print(JumpChain([(2, "lam"), (-1, "mu")])["L"])
    L = 3*lam/(mu - 2*lam)
    """

    def __init__(
        self,
        jumps: Sequence[tuple[Value, Value]],
        *,
        servers: int | None = None,
        measures: Mapping[str, Value] | None = None,
        **values: Value,
    ) -> None:
        self._definition = {"jumps": jumps, "servers": servers, "measures": measures}
        self.name = "jump chain"
        pairs = list(jumps.items() if isinstance(jumps, Mapping) else jumps)
        if not 0 < len(pairs) <= _MOST_JUMPS or not all(
            isinstance(p, tuple | list) and len(p) == 2 for p in pairs
        ):
            raise InputError(
                f"give up to {_MOST_JUMPS} jumps as (size, rate) pairs, such as [(2, 'lam'), (-1, 'mu')]"
            )
        sizes = {f"size {i + 1}": size for i, (size, _) in enumerate(pairs) if size != "batch"}
        rates = {f"rate {i + 1}": rate for i, (_, rate) in enumerate(pairs)}
        own = {measure_name(name): source for name, source in (measures or {}).items()}
        counts = sizes | ({} if servers is None else {"the servers": servers})
        reading = Reading(
            {s.name for size in Reading(set()).of(counts).values() for s in size.free_symbols}
        )
        read = reading.of(counts | rates | own)
        for place in counts:
            if (
                not read[place].is_integer
                or read[place].has(n)
                or not (read[place].is_positive or read[place].is_negative)
            ):
                raise InputError(
                    f"{place} must be a whole number other than 0, not {plain(read[place])}"
                )
        if clash := [
            name
            for name, x in reading.found.items()
            if name in _RESERVED or not isinstance(x, sp.Symbol)
        ]:
            raise InputError(f"{clash[0]} cannot be used in a rate or a measure here")

        self._chain = Chain(
            tuple(Jump(read.get(f"size {i + 1}"), read[place]) for i, place in enumerate(rates))
        )
        batch = self._chain.has_batch
        self._parameters = (*map(Parameter, reading.found.values()), *BATCH * batch)
        positive = (
            Condition(read[place] >= 0, "a rate is negative", over=(sp.S.Zero, sp.oo))
            for place in rates
        )
        self._conditions = (*BATCH_CONDITIONS * batch, *positive)
        rises = sp.Add(
            *(j.rate * (E_G if j.by is None else j.by) for j in self._chain.jumps if not j.is_down)
        )
        time_in_system, time_waiting = waiting_times(lam_eff)
        waiting = sp.Max(n - read.get("the servers", 0), 0)
        standard = (
            *[OUTER_ROOT] * has_outer_root(self._chain),
            *DISTRIBUTION,
            mean(L, "mean number present", n),
            (mean if rises.has(n) else defined)(lam_eff, "rate at which customers enter", rises),
            time_in_system,
            *([] if servers is None else [mean(Lq, "mean number waiting", waiting), time_waiting]),
            FORWARD,
        )
        means = (
            mean(kinds.measure(name), f"stationary mean called {name}", read[name]) for name in own
        )
        self._measures = with_own(standard, means)
        self._own, self._servers = {name: read[name] for name in own}, read.get("the servers", 0)
        self._start(values)

    def _rules(self, given: Given) -> Rules:
        jumps = [
            (
                given.law("batch").draw if jump.by is None else int(given(jump.by)),
                given.by_state(jump.rate),
            )
            for jump in self._chain.jumps
        ]
        own = {name: given.by_state(expr) for name, expr in self._own.items()}
        return Walk(jumps, own, given(self._servers))
