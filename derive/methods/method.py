"""What a method must offer to be chosen for a user's chain, and the structure that it looks at."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any, ClassVar

import sympy as sp

from derive.base.errors import InputError
from derive.domains.domain import Domain
from derive.domains.given import Given
from derive.formulas.diagram import Diagram, line_diagram
from derive.formulas.quantity import Measure, Quantity
from derive.methods.levels.ladder import ladder_of
from derive.methods.one_variable import OneVariable, one_variable
from derive.process.definition import Definition
from numeric.simulation.engine import Rules
from numeric.simulation.walk import Walk

# Why a method does not apply, as the error that its user would get; None if it does apply.
Objection = InputError | None


@dataclass(frozen=True, eq=False)
class Structure:
    """A chain, the ``means`` that are asked of it, and all the ``names`` that its author has taken."""

    definition: Definition
    means: Mapping[str, sp.Expr]
    names: frozenset[str]

    @cached_property
    def line(self) -> OneVariable | InputError:
        """The chain as one variable with fixed steps, or why it is not that."""
        try:
            return one_variable(self.definition)
        except InputError as reason:
            return reason


def objection_from(*requirements: Callable[[], object]) -> Objection:
    """What the first requirement to fail has raised."""
    try:
        for require in requirements:
            require()
    except InputError as reason:
        return reason
    return None


class Method(ABC):
    """One method's view of one chain, with the values in ``domain``.

    Only ``objection`` may be used where the method does not apply.
    """

    name: ClassVar[str]
    is_shaped_by_values: ClassVar[bool] = False
    gives_only_numbers: ClassVar[bool] = False
    # Whether it is for chains with clocks or random batches, for those without, or for both.
    with_laws: ClassVar[tuple[bool, ...]] = (False,)
    # Whether a mean in a new parameter is best left to a sum over P(n).
    sums_over_its_law: ClassVar[bool] = False

    def __init__(self, structure: Structure, domain: Domain) -> None:
        self.structure, self.domain = structure, domain
        handles = {law.handle for law in structure.definition.laws}
        symbols = (x for x in domain.values if isinstance(x, sp.Symbol) and x not in handles)
        self.values = {x: domain.values[x] for x in symbols}

    @property
    @abstractmethod
    def objection(self) -> Objection:
        """To the chain, whatever the measure."""

    def objection_to(self, of: sp.Expr) -> Objection:
        """To the stationary mean of that function of the state."""
        return None

    @property
    @abstractmethod
    def solution(self) -> Any:
        """Its ``domain`` holds the conditions that the method needs."""

    @property
    def formula_domain(self) -> Domain:
        """Where its formulas are meant to hold, with only those values that they have in place."""
        domain: Domain = self.solution.domain
        return domain if self.is_shaped_by_values else domain.structure

    @property
    @abstractmethod
    def measures(self) -> tuple[Measure, ...]:
        """Those that it gives unasked, such as P."""

    @abstractmethod
    def mean(self, symbol: sp.Symbol, meaning: str, of: sp.Expr) -> Quantity: ...

    @abstractmethod
    def rules(self, given: Given) -> Rules:
        """For a simulation, with a statistic for each of the structure's means."""

    @abstractmethod
    def diagram(self, domain: Domain) -> Diagram: ...


class LineMethod(Method):
    """A method for one variable with fixed steps."""

    sums_over_its_law = True

    @cached_property
    def objection(self) -> Objection:
        line = self.structure.line
        if self.structure.definition.is_discrete and self._has_levels:
            return InputError("its time is discrete")
        return line if isinstance(line, InputError) else self._objection_to_line()

    @property
    def _has_levels(self) -> bool:
        """Then a method whose steps do not speak of rates of change suits discrete time better."""
        with suppress(InputError):
            return not ladder_of(self.structure.definition.at(self.values)).is_linear
        return False

    @abstractmethod
    def _objection_to_line(self) -> Objection: ...

    @property
    def line(self) -> OneVariable:
        assert isinstance(self.structure.line, OneVariable)
        return self.structure.line

    def rules(self, given: Given) -> Rules:
        line = self.line
        jumps = [(int(given(move.size)), given.by_state(move.rate)) for move in line.moves]
        own = {name: given.by_state(line.in_n(of)) for name, of in self.structure.means.items()}
        return Walk(jumps, own, last=inf if line.high is sp.oo else given(line.high))

    def diagram(self, domain: Domain) -> Diagram:
        jumps = [(move.size, move.rate) for move in self.line.moves]
        return line_diagram(jumps, self.line.high, domain)
