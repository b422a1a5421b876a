"""What both ways of finding the boundary unknowns share: the results that follow from P(z)."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.tidy import factored
from derive.base.errors import InputError
from derive.domains.domain import Domain
from derive.formulas.derivation import Step
from derive.formulas.quantity import Quantity, Route, meanings_of, parts_of
from derive.formulas.reading import Meanings, Reading
from derive.methods.generating_function.chain import Chain
from derive.methods.generating_function.equations import ARGUMENT, IN_DISC, Equations
from derive.methods.states import STATE, spelling, tidied
from derive.notation.display import Equation

ROUCHE = "Rouché's theorem, which applies as the queue is stable and its jump sizes are coprime"


class Solution(ABC):
    def __init__(self, chain: Chain, domain: Domain) -> None:
        self.chain = chain
        self.domain = domain.extended(conditions=[chain.stability])
        self._shaped = self.domain.structure
        self.equations = Equations(chain, self._shaped)
        self._named = [Quantity(symbol, quotient) for symbol, quotient in chain.loads]

    @property
    def _opening(self) -> tuple[Step, ...]:
        return self.equations.balance, self.equations.stability, self.equations.kernel

    def _expand(self, expr: sp.Expr) -> sp.Expr:
        return substitute(expr, {quantity.symbol: quantity.expanded for quantity in self._named})

    @cached_property
    def _reading(self) -> Reading:
        return Reading(self._meanings, (STATE, ARGUMENT), IN_DISC.holds, self._spelling)

    def _meanings(self) -> Meanings:
        return meanings_of(self.generating_function, self.distribution, self.empty, *self._named)

    def _spelling(self, node: sp.Basic) -> sp.Basic:
        return spelling(node)

    def _step(
        self,
        sentence: str,
        equations: Iterable[Equation],
        checked_by: str,
        solves: Iterable[Step] = (),
        cites: str = "",
    ) -> Step:
        """Its check is that the solution meets its equations, and those of the steps that it ``solves``."""
        earlier = [equation for step in solves for equation in step.equations]
        return Step(
            sentence,
            tuple(equations),
            self._shaped,
            lambda _: self._reading.checks(earlier, self._shaped),
            checked_by,
            cites,
            self._reading,
        )

    def _tidy(self, expr: sp.Expr) -> sp.Expr:
        return tidied(expr, self.chain.loads)

    def _route(self, body: sp.Expr) -> Route | None:
        return None

    def _result(
        self, symbol: sp.Expr, body: sp.Expr, steps: Iterable[Step], **more: Any
    ) -> Quantity:
        return Quantity(
            symbol,
            body,
            parts_of(body, self._named),
            tuple(steps),
            lambda: self._route(body),
            **more,
        )

    @staticmethod
    def _solved(equations: list[sp.Expr], unknowns: list[sp.Expr]) -> list[sp.Expr]:
        stand_ins = {unknown: sp.Dummy() for unknown in unknowns}
        for solution in sp.linsolve(
            [e.xreplace(stand_ins) for e in equations], list(stand_ins.values())
        ):
            if not solution.has(*stand_ins.values()):
                return list(map(factored, solution))
        raise InputError(
            "the boundary states have no unique steady state: some of them cannot be left"
        )

    @property
    @abstractmethod
    def generating_function(self) -> Quantity: ...

    @property
    @abstractmethod
    def empty(self) -> Quantity: ...

    @property
    @abstractmethod
    def distribution(self) -> Quantity: ...

    @abstractmethod
    def require_mean(self, of: sp.Expr, name: str = "the measure") -> None:
        """Raises InputError unless the mean of that function of n can be derived."""

    @abstractmethod
    def mean(
        self, symbol: sp.Symbol, meaning: str, of: sp.Expr, using: Sequence[Quantity]
    ) -> Quantity:
        """The stationary mean of a function of n that is a polynomial from some state on.

        It may be written through the means in ``using``.
        """
