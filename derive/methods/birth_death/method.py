"""When the birth-death method applies to a user's chain."""

from dataclasses import replace
from functools import cached_property

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.tidy import factored, is_rational_function
from derive.base.errors import InputError
from derive.domains.domain import Domain
from derive.domains.parameters import positive
from derive.formulas.quantity import Measure, Quantity
from derive.methods.birth_death.chain import Chain
from derive.methods.birth_death.model import DISTRIBUTION, BirthDeathModel, require_solvable
from derive.methods.birth_death.solution import Solution
from derive.methods.birth_death.thresholds import threshold_conditions
from derive.methods.method import LineMethod, Objection, objection_from
from derive.methods.states import k, pieces

_LAM, _MU, _RHO = map(positive, ("lam", "mu", "rho"))


class BirthDeathMethod(LineMethod):
    name = BirthDeathModel.method

    @cached_property
    def _chain(self) -> Chain:
        unknowns = {parameter.unknown for parameter in self.domain.parameters}
        has_load = {_LAM, _MU} <= unknowns and _RHO.name not in self.structure.names
        birth, death = map(self.line.rate, (sp.S.One, sp.S.NegativeOne))
        return Chain(birth, death, self.line.high, ((_RHO, _LAM / _MU),) * has_load)

    @cached_property
    def _narrowed(self) -> Domain:
        chain, means = self._chain, map(self.line.in_n, self.structure.means.values())
        marks = threshold_conditions([chain.birth, chain.death, *means], chain.size)
        needs = (*marks, *self.line.conditions(), *chain.rate_conditions())
        return self.domain.extended(conditions=needs).validated()

    def _objection_to_line(self) -> Objection:
        if not self.line.is_birth_death:
            return InputError("its steps are not 1 up and 1 down")
        return objection_from(lambda: require_solvable(self._chain, self._narrowed))

    def objection_to(self, of: sp.Expr) -> Objection:
        if of.has(sp.floor) and self.line.high is sp.oo:
            return InputError("a series with a floor in it passes no ratio test")
        shaped = self._narrowed.structure
        function = substitute(shaped.specialised(of), {self.line.symbol: k})
        size = shaped.specialised(self.line.high)
        return objection_from(lambda: pieces(function, sp.S.Zero, size, shaped.facts))

    @cached_property
    def solution(self) -> Solution:
        return Solution(self._chain, self._narrowed)

    @property
    def formula_domain(self) -> Domain:
        return self.solution.shaped

    @property
    def measures(self) -> tuple[Measure, ...]:
        return DISTRIBUTION

    def mean(self, symbol: sp.Symbol, meaning: str, of: sp.Expr) -> Quantity:
        found = self.solution.mean(symbol, meaning, self.line.in_n(of))
        if not is_rational_function(found.expanded):
            return found
        short, written = factored(found.expanded), sp.Tuple(*(q.body for q in found.lineage))
        return (
            replace(found, body=short, parts=())
            if 2 * sp.count_ops(short) < sp.count_ops(written)
            else found
        )
