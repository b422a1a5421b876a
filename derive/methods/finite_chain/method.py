"""When elimination applies to a user's chain, and how a listed chain is drawn and simulated."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from derive.base.errors import InputError
from derive.domains.domain import Domain
from derive.domains.given import Given
from derive.domains.parameters import Condition, Parameter
from derive.formulas.diagram import MOST_STATES_DRAWN, Diagram
from derive.formulas.quantity import Measure, Quantity
from derive.methods.finite_chain.exploration import formula_over_states
from derive.methods.finite_chain.reading import P
from derive.methods.finite_chain.solution import Solution
from derive.methods.method import Method, Objection
from derive.methods.one_variable import OneVariable
from numeric.simulation import engine
from numeric.simulation.by_state import OF_STATE, time
from numeric.simulation.listed import ListedChain


class Elimination(Method):
    name = "elimination on a finite chain"
    is_shaped_by_values = True

    @cached_property
    def objection(self) -> Objection:
        for variable in self.structure.unbounded:
            return InputError(f"{variable} is unbounded; give {variable} a finite range")
        line = self.structure.line
        # Births and deaths come this far only with a flaw, which may be a mistake at every size.
        if isinstance(line, OneVariable) and line.is_birth_death and self.solution.space is None:
            return InputError(self.solution.why_no_formula)
        return None

    @cached_property
    def solution(self) -> Solution:
        definition = self.structure.definition
        ranges = (
            Condition(v.low <= v.high, f"the range of {v.symbol} is empty")
            for v in definition.variables
        )
        domain = self.domain.extended(conditions=ranges).validated()
        return Solution(definition, self.structure.means.values(), domain)

    @property
    def measures(self) -> tuple[Measure, ...]:
        state = P(*self.structure.definition.symbols)
        return (Measure(state, "probability of that state", lambda s, _: s.distribution()),)

    def mean(self, symbol: sp.Symbol, meaning: str, of: sp.Expr) -> Quantity:
        return self.solution.mean(symbol, of)

    def other_mean(self, symbol: sp.Symbol, of: sp.Expr, more: tuple[Parameter, ...]) -> Quantity:
        return Solution(self.structure.definition, [of], self.solution.domain.extended(more)).mean(
            symbol, of
        )

    def diagram(self, domain: Domain) -> Diagram:
        if (space := self.solution.space) is None or len(space.states) > MOST_STATES_DRAWN:
            raise InputError(
                f"a diagram needs numbers for the sizes, and at most {MOST_STATES_DRAWN} states"
            )
        rows = zip(space.states, space.rows, strict=True)
        rates = {(state, space.states[to]): rate for state, row in rows for to, rate in row.items()}
        return Diagram(rates, space.states[0])

    def rules(self, given: Given) -> engine.Rules:
        space, symbols = self.solution.space, self.structure.definition.symbols
        assert space is not None
        rates = {rate: given(rate) for rate in space.rates}

        def of_state(values: Any) -> engine.Statistic:
            table = np.array(values, dtype=float)
            return engine.mean(lambda record: table[record.present], time)

        def mean(of: sp.Expr) -> engine.Statistic:
            exact = list(map(formula_over_states(of, symbols), space.states))
            numbers = {value: given(value) for value in set(exact)}
            return of_state([numbers[value] for value in exact])

        statistics: dict[str, Callable[..., engine.Statistic]] = {
            name: partial(mean, of) for name, of in self.structure.means.items()
        }
        statistics[OF_STATE] = mean
        statistics["P"] = lambda *state: of_state([other == state for other in space.states])
        rows = [{target: rates[rate] for target, rate in row.items()} for row in space.rows]
        return ListedChain(rows, statistics)
