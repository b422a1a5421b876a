"""The user's handle on a model, and the base of every model's class."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, ClassVar

import sympy as sp

from derive.base.errors import InputError
from derive.base.notes import gathered_notes, tell
from derive.domains.domain import Domain
from derive.domains.given import Given
from derive.domains.parameters import Condition, Parameter, Value, listing
from derive.domains.simplest import simplest_conditions
from derive.formulas.diagram import Diagram
from derive.formulas.formula import Formula
from derive.formulas.instance import Blueprint, Instance
from derive.formulas.lookup import named_result
from derive.formulas.quantity import Measure, Quantity
from numeric.simulation.engine import Rules


class Model:
    """A queueing model. Index it by a measure to get a Formula: ``q["L"]``, ``q["P(3)"]``, ``q["1/P0"]``."""

    name: str
    method = "its definition"
    # A subclass declares these, and the methods below; see Blueprint.
    _parameters: tuple[Parameter, ...]
    _conditions: tuple[Condition, ...] = ()
    _measures: tuple[Measure, ...]
    _is_shaped_by_its_law: ClassVar[bool] = False
    _aliases: ClassVar[Mapping[str, str]] = {}

    def __init__(self, **values: Value) -> None:
        self._start(values)

    def _start(self, values: Mapping[str, Value]) -> None:
        with gathered_notes() as notes:
            self._instance = Instance(self._blueprint, values)
        self._instance.notes = notes
        for note in notes:
            tell(note)

    def _blueprint(self, values: Mapping[str, Value]) -> Blueprint:
        return Blueprint(
            self.name,
            self.method,
            self._parameters,
            self._conditions,
            self._measures,
            self._solve,
            self._rules,
            self._diagram,
            is_shaped_by_its_law=self._is_shaped_by_its_law,
            state=next((m.arguments for m in self._measures if m.name == "P"), ()),
            average=self._average,
            aliases=self._aliases,
            at_time=self._at_time,
        )

    def _average(
        self, solution: Any, symbol: sp.Symbol, of: sp.Expr, more: tuple[Parameter, ...]
    ) -> Quantity:
        raise InputError(f"{self.name} has no method for means")

    def _at_time(self, domain: Domain, symbol: sp.Symbol, of: sp.Expr, time: sp.Expr) -> Quantity:
        raise InputError(
            f"{self.name} is not a Markov chain in its number present, so it has no at_time"
        )

    def _solve(self, domain: Domain) -> Any:
        raise NotImplementedError

    def _rules(self, given: Given) -> Rules:
        raise InputError(f"{self.name} has no rules to simulate")

    def _diagram(self, domain: Domain) -> Diagram:
        raise InputError(f"{self.name} is not a chain whose states can be drawn")

    @property
    def parameters(self) -> dict[str, str | None]:
        """Each parameter's value in the plain syntax, or None while it is a symbol."""
        domain = self._instance.domain
        own = (p for p in domain.parameters if p.part_of is None or p.name in domain.given)
        return {parameter.name: domain.given.get(parameter.name) for parameter in own}

    @property
    def measures(self) -> dict[str, str]:
        """What each measure means."""
        return {measure.signature: measure.meaning for measure in self._instance.measures.values()}

    @property
    def conditions(self) -> list[str]:
        """What must hold of the parameters that have no value, such as stability."""
        return list(map(str, simplest_conditions(self._instance.domain)))

    @property
    def notes(self) -> list[str]:
        """For each file of samples: which column was read, how many values, and their mean."""
        return list(self._instance.notes)

    def __iter__(self) -> Iterator[str]:
        return iter(self.measures)

    def __getitem__(self, text: str) -> Formula:
        return Formula(named_result(self._instance, text))

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._instance.values), ()

    def __repr__(self) -> str:
        given = self._instance.domain.given
        title = f"{self.name} with {listing(given)}" if given else self.name
        return f"<{'. '.join([title, *self.notes])}>"


def instance_of(model: Model) -> Instance:
    """The way from the handle to the record, for the rest of the package."""
    return model._instance  # noqa: SLF001


def built(kind: type[Model], values: Mapping[str, Value]) -> Model:
    """A built-in model from values under any spelling, which its keywords would refuse."""
    model = kind.__new__(kind)
    model._start(values)  # noqa: SLF001
    return model


def with_values(model: Model, values: Mapping[str, Value]) -> Model:
    """The same model with these values, in place of its own."""
    other = object.__new__(type(model))
    vars(other).update(vars(model))
    other._start(values)
    return other
