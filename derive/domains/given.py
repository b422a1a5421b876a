"""A model's values as doubles, for its simulation."""

from dataclasses import dataclass
from typing import Any

import sympy as sp

from derive.algebra.expressions import substitute
from derive.domains.domain import Domain
from derive.domains.parameters import n
from numeric.certain.digits import to_float
from numeric.simulation.by_state import ByState

_STATE = sp.Dummy(integer=True)


@dataclass(frozen=True)
class Given:
    domain: Domain

    def __call__(self, expr: Any) -> float:
        return to_float(self.domain.calculation(sp.S(expr)), 12)

    def law(self, source: Any) -> Any:
        """The law with that parameter's name, or that law itself, with numbers for its symbols."""
        if isinstance(source, str):
            source = next(
                self.domain.values[p.unknown] for p in self.domain.parameters if p.name == source
            )
        return source.at(self.domain.numbers)

    def by_state(self, expr: sp.Expr) -> ByState:
        """``expr`` is in the state n."""
        general = substitute(expr, {n: _STATE})
        return ByState(lambda state: Given(self.domain.at({_STATE: sp.Integer(state)}))(general))
