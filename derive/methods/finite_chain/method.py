"""When elimination applies to a user's chain."""

from functools import cached_property

import sympy as sp

from derive.base.errors import InputError
from derive.domains.parameters import Condition
from derive.formulas.quantity import Measure, Quantity
from derive.methods.finite_chain.exploration import stays_small
from derive.methods.finite_chain.reading import P
from derive.methods.finite_chain.solution import Solution
from derive.methods.general import GeneralMethod
from derive.methods.method import Objection
from derive.methods.one_variable import OneVariable


class Elimination(GeneralMethod):
    name = "elimination on a finite chain"

    @cached_property
    def objection(self) -> Objection:
        for variable in self.structure.definition.unbounded:
            if not stays_small(self.definition):
                return InputError(f"{variable} is unbounded")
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
            if v.high is not sp.oo
        )
        domain = self.domain.extended(conditions=ranges).validated()
        return Solution(definition, self.structure.means.values(), domain)

    @property
    def measures(self) -> tuple[Measure, ...]:
        state = P(*self.structure.definition.symbols)
        return (Measure(state, "probability of that state", lambda s, _: s.distribution()),)

    def mean(self, symbol: sp.Symbol, meaning: str, of: sp.Expr) -> Quantity:
        if of in self.structure.means.values():
            return self.solution.mean(symbol, of)
        return Solution(self.structure.definition, [of], self.solution.domain).mean(symbol, of)
