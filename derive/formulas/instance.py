"""The records behind a Model: what its class declares, and that with values."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from derive.base.errors import InputError
from derive.domains.domain import Domain
from derive.domains.given import Given
from derive.domains.parameters import Condition, Parameter, Value
from derive.formulas.binding import bind, by_canonical_name
from derive.formulas.diagram import Diagram
from derive.formulas.quantity import Measure, Quantity
from numeric.simulation.engine import Rules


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
    # A user's own chain: its definition, and the names that it gives to values and expressions.
    chain: Any = None
    named: Mapping[str, sp.Basic] = field(default_factory=dict)
    # Further names for parameters.
    aliases: Mapping[str, str] = field(default_factory=dict)

    def labelled(self, expr: sp.Basic) -> sp.Basic:
        return expr if self.chain is None else self.chain.labelled(expr)


class Instance:
    """A model with some values, solved. ``design`` gives the blueprint for any values."""

    def __init__(
        self, design: Callable[[Mapping[str, Value]], Blueprint], values: Mapping[str, Value]
    ) -> None:
        self._design, self.values = design, by_canonical_name(values)
        self.blueprint = blueprint = design(self.values)
        declared = Domain(blueprint.parameters, blueprint.conditions)
        self.name, self.solution = blueprint.name, blueprint.solve(bind(declared, self.values))
        self.measures = {measure.name: measure for measure in blueprint.measures}
        if clash := self.measures.keys() & {p.name for p in self.solution.domain.parameters}:
            raise InputError(f"{min(clash)} is the name of a measure, so it cannot be a parameter")
        self.domain: Domain = self.solution.domain.validated()
        self._quantities: dict[str, Quantity] = {}
        self._variants: dict[frozenset[str], Instance] = {}

    @property
    def default_measures(self) -> list[str]:
        return [measure.signature for measure in self.measures.values() if measure.by_default]

    def quantity(self, symbol: sp.Expr) -> Quantity:
        if symbol.name not in self._quantities:
            measure = self.measures[symbol.name]
            self._quantities[symbol.name] = measure.derive(self.solution, self.quantity)
        return self._quantities[symbol.name]

    def with_values(self, values: Mapping[str, Value]) -> "Instance":
        """The same model with these values, in place of its own."""
        return Instance(self._design, values)

    def freed(self, names: frozenset[str]) -> "Instance":
        """The same model with these parameters left as symbols."""
        if not names & self.values.keys():
            return self
        if names not in self._variants:
            kept = {name: value for name, value in self.values.items() if name not in names}
            self._variants[names] = self.with_values(kept)
        return self._variants[names]

    def reshaped(self, values: Mapping[str, Value]) -> "Instance | None":
        """The same model with these values too, if they shape its formulas."""
        domain, blueprint = self.domain, self.blueprint
        if blueprint.is_shaped_by_values and (new := {p.name for p in domain.free} & values.keys()):
            return self.with_values({name: values[name] for name in new} | self.values)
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
