"""The records behind a Model: what its class declares, and that with values."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import sympy as sp

from derive.base.errors import InputError, Unstable
from derive.domains.domain import Domain
from derive.domains.given import Given
from derive.domains.parameters import Condition, Parameter, Value
from derive.formulas.binding import bind, by_canonical_name
from derive.formulas.diagram import Diagram
from derive.formulas.no_load import at_no_load, with_no_load
from derive.formulas.quantity import Measure, Quantity
from numeric.simulation.engine import Rules

_IS_OPTIONAL = ContextVar("steady state is optional", default=False)
steady_state_is_optional = _IS_OPTIONAL.get


@contextmanager
def optional_steady_state(is_optional: bool = True) -> Iterator[None]:
    """A model that is made meanwhile raises its lack of one only when a stationary measure is asked for."""
    token = _IS_OPTIONAL.set(is_optional)
    try:
        yield
    finally:
        _IS_OPTIONAL.reset(token)


@dataclass(frozen=True)
class Blueprint:
    """``solve`` gives the method's solution, whose ``domain`` adds the conditions that it finds.

    ``rules`` say how customers behave, for a simulation, and must use nothing that was derived.
    The last two say whether a law, or any value, that comes later calls for a new derivation.
    """

    name: str
    method: str
    parameters: tuple[Parameter, ...]
    conditions: tuple[Condition, ...]
    measures: tuple[Measure, ...]
    solve: Callable[[Domain], Any]
    rules: Callable[[Given], Rules]
    diagram: Callable[[Domain], Diagram]
    method_was_chosen: bool = False
    is_shaped_by_its_law: bool = False
    is_shaped_by_values: bool = False
    # The state's variables, and the stationary mean of a function of them and of further parameters.
    state: tuple[sp.Symbol, ...] = ()
    average: Callable[[Any, sp.Symbol, sp.Expr, tuple[Parameter, ...]], Quantity] | None = None
    # Puts a mean that was summed over P(n) through the gate.
    checked_sum: Callable[[Quantity, sp.Expr], Quantity] = lambda found, of: found
    # A user's own chain: its definition, and the names that it gives to values and expressions.
    chain: Any = None
    named: Mapping[str, sp.Basic] = field(default_factory=dict)
    # The mean at a time of a function of the state: from the domain, a symbol, the function and the time.
    at_time: Callable[[Domain, sp.Symbol, sp.Expr, sp.Expr], Quantity] | None = None
    may_lack_a_steady_state: bool = False
    # The whole parameters that the model takes as fractions too, though its formulas do not.
    loosely_whole: frozenset[str] = frozenset()
    # Further names for parameters.
    aliases: Mapping[str, str] = field(default_factory=dict)

    def labelled(self, expr: sp.Basic) -> sp.Basic:
        return expr if self.chain is None else self.chain.labelled(expr)


class Instance:
    """A model with some values, solved. ``design`` gives the blueprint for any values."""

    def __init__(
        self,
        design: Callable[[Mapping[str, Value]], Blueprint],
        values: Mapping[str, Value],
        takes_limits: bool = True,
    ) -> None:
        self.design, self.values = design, by_canonical_name(values)
        # Values for the arguments of measures, which a command takes like parameters.
        self.arguments: Mapping[str, Value] = {}
        self.notes: list[str] = []
        is_idle = re.fullmatch(r"\s*0*\.?0+\s*", str(self.values.get("lam"))) is not None
        try:
            self._solve(is_idle and takes_limits)
        except Unstable:
            if not (is_idle and takes_limits):
                raise
            # With no arrivals at all, a chain may rest that is unstable at every positive rate.
            self._solve(is_idle=False)

    def _solve(self, is_idle: bool) -> None:
        """If it ``is_idle``, lam stays a symbol, and each measure is its limit as lam falls to 0."""
        values = {name: x for name, x in self.values.items() if not (is_idle and name == "lam")}
        self.blueprint = blueprint = self.design(values)
        self.name, self.measures = blueprint.name, {x.name: x for x in blueprint.measures}
        self.declared = self.domain = bind(
            Domain(blueprint.parameters, blueprint.conditions), values
        )
        # In D/M/1 it is the law of the arrivals that brings lam with it.
        rates = (p.unknown for p in self.declared.parameters if p.name == "lam")
        self.idle_rate = next(rates, None) if is_idle else None
        if is_idle and self.idle_rate is None:
            bind(self.declared, {"lam": 0})
        self._failure: InputError | None = None
        try:
            self._solution = blueprint.solve(self.declared)
            if clash := self.measures.keys() & {p.name for p in self._solution.domain.parameters}:
                raise InputError(
                    f"{min(clash)} is the name of a measure, so it cannot be a parameter"
                )
            self.domain = self._solution.domain.validated()
        except InputError as failure:
            if not (blueprint.may_lack_a_steady_state or steady_state_is_optional()):
                raise
            self._failure = failure
        if self.idle_rate is not None:
            self.domain = with_no_load(self.domain, self.idle_rate).validated()
        self._quantities: dict[str, Quantity] = {}
        self._variants: dict[frozenset[str], Instance] = {}

    @cached_property
    def at_rest(self) -> "Instance | None":
        """For a chain with lam = 0, the chain without those transitions, which need not be the limit."""
        if self.idle_rate is None or self.blueprint.chain is None:
            return None
        with suppress(InputError), optional_steady_state():
            return Instance(self.design, self.values, takes_limits=False)
        return None

    @property
    def solution(self) -> Any:
        if self._failure is not None:
            raise self._failure
        return self._solution

    @property
    def default_measures(self) -> list[str]:
        usual = (x for x in self.measures.values() if x.by_default)
        return [x.signature for x in usual if not (x.is_stationary and self._failure)]

    def domain_of(self, quantity: Quantity) -> Domain:
        if quantity.is_stationary:
            return self.domain
        return (
            self.declared if self.idle_rate is None else with_no_load(self.declared, self.idle_rate)
        )

    def quantity(self, symbol: sp.Expr) -> Quantity:
        found = self._derived(symbol)
        return (
            found
            if self.idle_rate is None
            else at_no_load(found, self.idle_rate, self.solution.domain)
        )

    def _derived(self, symbol: sp.Expr) -> Quantity:
        if symbol.name not in self._quantities:
            measure = self.measures[symbol.name]
            self._quantities[symbol.name] = measure.derive(
                self.solution if measure.is_stationary else self.declared, self._derived
            )
        return self._quantities[symbol.name]

    def with_values(self, values: Mapping[str, Value]) -> "Instance":
        """The same model with these values, in place of its own."""
        return Instance(self.design, values)

    def freed(self, names: frozenset[str]) -> "Instance":
        """The same model with these parameters left as symbols."""
        if not names & self.values.keys():
            return self
        if names not in self._variants:
            kept = {name: value for name, value in self.values.items() if name not in names}
            self._variants[names] = self.with_values(kept)
        return self._variants[names]

    def with_more(self, values: Mapping[str, Value]) -> "Instance | None":
        """The same model with those of these values that it lacks; None if it lacks none."""
        new = {p.name for p in self.domain.free} & values.keys()
        return self.with_values({name: values[name] for name in new} | self.values) if new else None

    def reshaped(self, values: Mapping[str, Value]) -> "Instance | None":
        """The same model with these values too, if they shape its formulas."""
        domain, blueprint = self.domain, self.blueprint
        if blueprint.is_shaped_by_values and (found := self.with_more(values)):
            return found
        laws = {p.name for p in domain.parameters if p.law is not None}
        shaping = laws | {p.name for p in domain.parameters if p.unknown in domain.law_symbols}
        if not (blueprint.is_shaped_by_its_law and shaping & values.keys() - self.values.keys()):
            return None
        known = {p.name for p in domain.parameters}
        # A law brings its own symbols; any other new name is the measure's argument.
        written = " ".join(map(str, values.values())) if laws & values.keys() else ""
        own = {
            name: value
            for name, value in values.items()
            if name in known or re.search(rf"\b{re.escape(name)}\b", written)
        }
        return self.with_values(own | self.values)
