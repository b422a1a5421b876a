"""When generating functions apply to a user's chain."""

from functools import cached_property

import sympy as sp

from derive.base.errors import InputError
from derive.domains.domain import Domain
from derive.formulas.quantity import Measure, Quantity
from derive.methods.generating_function.chain import Chain, Jump
from derive.methods.generating_function.model import (
    DISTRIBUTION,
    OUTER_ROOT,
    GeneratingFunctionModel,
    has_outer_root,
    solved,
)
from derive.methods.generating_function.solution import Solution
from derive.methods.method import LineMethod, Objection, objection_from


class GeneratingFunctionMethod(LineMethod):
    name = GeneratingFunctionModel.method

    @cached_property
    def _chain(self) -> Chain:
        sizes = dict.fromkeys(move.size for move in self.line.moves)
        return Chain(tuple(Jump(size, self.line.rate(size)) for size in sizes))

    @cached_property
    def _narrowed(self) -> Domain:
        return self.domain.extended(conditions=self.line.conditions()).validated()

    def _objection_to_line(self) -> Objection:
        if not self.structure.definition.unbounded:
            return InputError("the chain is finite")
        if clash := {"z", "z0"} & {parameter.name for parameter in self.domain.parameters}:
            return InputError(f"{min(clash)} cannot be a parameter, as they need that name")
        return objection_from(lambda: self._narrowed, self._chain.require_solvable)

    def objection_to(self, of: sp.Expr) -> Objection:
        return objection_from(lambda: self.solution.require_mean(self.line.in_n(of)))

    @cached_property
    def solution(self) -> Solution:
        return solved(self._chain, self._narrowed)

    @property
    def measures(self) -> tuple[Measure, ...]:
        return (*[OUTER_ROOT] * has_outer_root(self._chain), *DISTRIBUTION)

    def mean(self, symbol: sp.Symbol, meaning: str, of: sp.Expr) -> Quantity:
        return self.solution.mean(symbol, meaning, self.line.in_n(of), ())
