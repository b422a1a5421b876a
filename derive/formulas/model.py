"""The base of every model: parameters in, formulas out."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import sympy as sp

from derive.core.binding import bind, by_canonical_name
from derive.core.diagram import Diagram
from derive.core.domain import Domain
from derive.core.errors import InputError, located, quoted, unknown
from derive.core.expressions import substitute
from derive.core.formula import Formula
from derive.core.given import Given
from derive.core.notation.grammar import parse
from derive.core.notation.names import canonical
from derive.core.notation.reader import read_arguments
from derive.core.parameters import Condition, Parameter, Value, listing
from derive.core.quantity import Measure, Quantity
from derive.core.scope import Names, Scope, argument_values
from numeric.simulation.engine import Rules

# Lays an author's own names over the model's.
Notation = Callable[[Mapping[str, Any]], Mapping[str, Any]]


class Model:
    """A queueing model. Index it by a measure's name to get a Formula: ``q["L"]``, ``q["P(3)"]``."""

    name: str
    method = "its definition"
    _aliases: ClassVar[tuple[str, ...]] = ()
    _parameters: tuple[Parameter, ...]
    _conditions: tuple[Condition, ...] = ()
    _measures: tuple[Measure, ...]
    # Whether a law, or any value, that comes later calls for a new derivation.
    _is_shaped_by_its_law: ClassVar[bool] = False
    _is_shaped_by_values = False

    def __init__(self, **values: Value) -> None:
        self._start(values)

    def _start(self, values: Mapping[str, Value]) -> None:
        self._values = by_canonical_name(values)
        self._quantities: dict[str, Quantity] = {}
        self._variants: dict[frozenset[str], Model] = {}
        self._solution = self._solve(bind(Domain(self._parameters, self._conditions), self._values))
        measures = {measure.name: measure for measure in self._measures}
        if clash := measures.keys() & {p.name for p in self._solution.domain.parameters}:
            raise InputError(f"{min(clash)} is the name of a measure, so it cannot be a parameter")
        self._scope = Scope(
            self.name,
            self._solution.domain.validated(),
            measures,
            self._quantity,
            self._freed,
            self._reshaped,
        )

    def _solve(self, domain: Domain) -> Any:
        """The method's solution. Its ``domain`` adds the conditions that the method finds."""
        raise NotImplementedError

    def _rules(self, given: Given) -> Rules:
        """How its customers behave, for a simulation. This must use nothing that was derived."""
        raise InputError(f"{self.name} has no rules to simulate")

    def _diagram(self) -> Diagram:
        raise InputError(f"{self.name} is not a chain whose states can be drawn")

    def _quantity(self, symbol: sp.Expr) -> Quantity:
        if symbol.name not in self._quantities:
            measure = self._scope.measures[symbol.name]
            self._quantities[symbol.name] = measure.derive(self._solution, self._quantity)
        return self._quantities[symbol.name]

    def _with_values(self, values: Mapping[str, Value]) -> Self:
        other = type(self).__new__(type(self))
        vars(other).update(vars(self))
        other._start(values)
        return other

    def _freed(self, names: frozenset[str]) -> Scope:
        if not names & self._values.keys():
            return self._scope
        if names not in self._variants:
            kept = {name: value for name, value in self._values.items() if name not in names}
            self._variants[names] = self._with_values(kept)
        return self._variants[names]._scope

    def _reshaped(self, values: Mapping[str, Value]) -> Scope | None:
        domain = self._scope.domain
        if self._is_shaped_by_values and (new := {p.name for p in domain.free} & values.keys()):
            return self._with_values({name: values[name] for name in new} | self._values)._scope
        shaping = {
            p.name
            for p in domain.parameters
            if p.law is not None or p.unknown in domain.law_symbols
        }
        if not (self._is_shaped_by_its_law and shaping & values.keys() - self._values.keys()):
            return None
        laws = any(p.law is not None and p.name in values for p in domain.parameters)
        known = {p.name for p in domain.parameters}
        # A law brings its own symbols; any other new name is the measure's argument.
        own = {
            name: x
            for name, x in values.items()
            if name in known
            or (laws and re.search(rf"\b{re.escape(name)}\b", " ".join(map(str, values.values()))))
        }
        return self._with_values(own | self._values)._scope

    @property
    def parameters(self) -> dict[str, str | None]:
        """Each parameter's value in the plain syntax, or None while it is a symbol."""
        domain = self._scope.domain
        own = (p for p in domain.parameters if p.part_of is None or p.name in domain.given)
        return {parameter.name: domain.given.get(parameter.name) for parameter in own}

    @property
    def measures(self) -> dict[str, str]:
        """What each measure means."""
        return {measure.signature: measure.meaning for measure in self._measures}

    @property
    def conditions(self) -> list[str]:
        """What must hold of the parameters that have no value, such as stability."""
        return list(map(str, self._scope.domain.open_conditions))

    def _default_measures(self) -> list[str]:
        return [measure.signature for measure in self._measures if measure.by_default]

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __getitem__(self, text: str) -> Formula:
        return self._formula(text, lambda meanings: meanings)

    def _formula(self, text: str, notation: Notation) -> Formula:
        if not isinstance(text, str):
            raise InputError(f"a measure is named by text, such as 'L', not by {text!r}")
        with located(f"measure {quoted(text)}"):
            tree = parse(text)
        if tree.data not in ("name", "call"):
            raise InputError(f"{quoted(text)} is not a measure's name, such as L or P(3)")
        spelling = str(tree.children[0])
        if (measure := self._scope.measures.get(canonical(spelling))) is None:
            raise unknown("measure", spelling, self.measures)
        with located(f"measure {quoted(text)}"):
            quantity = self._quantity(measure.symbol)
        own = [p for p in quantity.variables if p.unknown not in measure.arguments]
        names = Names(self._scope, self._scope.domain.extended(own))
        invented: dict[str, Parameter] = {}

        def invent(name: str, called: bool) -> sp.Symbol | None:
            if called or not measure.arguments:
                return None
            like = next((x for x in measure.arguments if x.name == name), measure.arguments[0])
            symbol = sp.Symbol(name, **like.assumptions0)
            return invented.setdefault(name, Parameter(symbol)).unknown

        with located(f"measure {quoted(text)}"):
            arguments = argument_values(
                measure, read_arguments(tree, notation(names.meanings), invent)
            )
            needs = [replace(c, holds=substitute(c.holds, arguments)) for c in quantity.conditions]
            for formal, argument in arguments.items():
                Parameter(formal).require_in_range(argument)
                if formal.is_nonnegative:
                    needs.append(Condition(argument >= 0, f"{measure.name} needs {formal} >= 0"))
            domain = names.domain.extended(invented.values(), needs).validated()
        return Formula(text.strip(), quantity, arguments, domain, self._scope)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._values), ()

    def __repr__(self) -> str:
        given = self._scope.domain.given
        return f"<{self.name} with {listing(given)}>" if given else f"<{self.name}>"
