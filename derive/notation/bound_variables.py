"""The variables of the sums, integrals and roots that a reader is inside, for the named parts that it meets there."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.obligations import Span

# The key under which a table of names holds its BoundVariables. No user can write it.
BOUND_VARIABLES = "_bound variables"


class BoundVariables:
    """In integral(L, lam, 0, 1) the variable takes the place of the parameter lam, inside L too."""

    def __init__(self, parameters: Sequence[sp.Symbol] = ()) -> None:
        self._parameters = {x.name: x for x in parameters}
        self._active: list[tuple[Span, dict[sp.Symbol, sp.Expr]]] = []
        self.has_replaced_a_parameter = False

    @property
    def spans(self) -> list[Span]:
        return [span for span, _ in self._active]

    @property
    def parameters(self) -> dict[sp.Symbol, sp.Expr]:
        """What each parameter that is bound stands for."""
        found: dict[sp.Symbol, sp.Expr] = {}
        for _, own in self._active:
            found = {x: substitute(value, own) for x, value in found.items()} | own
        return found

    def _solved(self, variable: sp.Symbol, hidden: Any) -> dict[sp.Symbol, sp.Expr]:
        """The name that the variable hides may be a parameter, or a load such as rho, which lam takes up."""
        lam, mu = map(self._parameters.get, ("lam", "mu"))
        if hidden is None and variable.name == "rho" and lam and mu:
            hidden = lam / mu
        hidden = hidden.stands_for() if hasattr(hidden, "stands_for") else hidden
        if hidden in self._parameters.values():
            return {hidden: variable}
        if lam and isinstance(hidden, sp.Mul) and not (hidden / lam).has(lam):
            # An index may well share its letter with some other quotient of the rates.
            is_meant = variable.name == "rho" or not variable.is_integer
            return {lam: variable * lam / hidden} if is_meant else {}
        return {}

    @contextmanager
    def inside(self, span: Span, hidden: Any) -> Iterator[None]:
        """``hidden`` is what the variable's name means outside, if anything."""
        replaced = self._solved(span.variable, hidden) if span.ends else {}
        self.has_replaced_a_parameter |= bool(replaced)
        with self._only([*self._active, (span, replaced)]):
            yield

    @contextmanager
    def passed(self, arguments: Sequence[Any]) -> Iterator[None]:
        """In sum(P(k), k, 0, 3) the index is P's argument, and leaves a parameter called k alone."""

        def is_passed(variable: sp.Symbol) -> bool:
            exprs = (x for x in arguments if isinstance(x, sp.Basic))
            return any(x.has(variable) if variable.is_integer else x == variable for x in exprs)

        with self._only([x for x in self._active if not is_passed(x[0].variable)]):
            yield

    @contextmanager
    def _only(self, active: list[tuple[Span, dict[sp.Symbol, sp.Expr]]]) -> Iterator[None]:
        before, self._active = self._active, active
        try:
            yield
        finally:
            self._active = before
