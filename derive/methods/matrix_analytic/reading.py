"""Checks the d-policy's printed equations, and the product's numbers, against the second route."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy as sp

from derive.domains.domain import Domain
from derive.formulas.binding import bind
from derive.formulas.checks import Agreement
from derive.formulas.reading import Reading, certain
from derive.methods.matrix_analytic import second_route
from derive.methods.matrix_analytic.inputs import INPUTS
from derive.methods.matrix_analytic.second_route import SecondRoute
from derive.notation.display import Equation
from numeric.second.evaluate import mp

# By name, as an index and a measure's argument are different symbols.
_VALUES = {
    "z": mp.one / 3,
    "omega": mp.one / 5,
    "w": mp.one / 5,
    "T": second_route.THRESHOLD,
    "k": 2,
    "n": 3,
    "i": 2,
    "j": 1,
}
_LEVELS = (2, 4)  # of x: up to the threshold, and above it


@cache
def _example() -> Domain:
    chances = ", ".join(f"{x}: {p}" for x, p in second_route.SERVICE.items())
    values = {
        "arrivals": str(second_route.ARRIVALS).replace("'", ""),
        "service": f"pmf({{{chances}}})",
        "threshold": second_route.THRESHOLD,
    }
    return bind(Domain(INPUTS), values)


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixReading(Reading):
    """Its meanings are the product's measures. Every other name is left to ``route``."""

    route: Callable[[], SecondRoute]

    def mentions(self, equation: Equation, symbol: sp.Expr) -> bool:
        return bool(equation.left == symbol and self.read(symbol) != symbol)

    def checks(self, equations: Sequence[Equation], domain: Domain) -> Iterator[Agreement]:
        route = self.route()
        for equation in equations:
            symbols = sp.Tuple(equation.left, equation.right).free_symbols
            fixed = {x: _VALUES[x.name] for x in symbols if x.name in _VALUES and x.is_commutative}
            levels = [x for x in symbols if x.name == "x"]
            for scope in (
                [fixed | dict.fromkeys(levels, level) for level in _LEVELS] if levels else [fixed]
            ):
                if route.of(equation.when, {**scope, second_route.T: second_route.THRESHOLD}):
                    own, right = self.read(equation.left), route.of(equation.right, scope)
                    left = (
                        route.of(own, scope)
                        if own == equation.left
                        else certain(_example(), own, scope)
                    )
                    pairs = np.broadcast_arrays(
                        np.array(left, dtype=object), np.array(right, dtype=object)
                    )
                    yield from (
                        Agreement(*pair) for pair in zip(*map(np.ravel, pairs), strict=True)
                    )

    def instead(self, symbol: sp.Expr, formula: sp.Expr) -> Reading:
        """A formula for the user's queue is compared with the general one, and that with the route."""
        return self

    def recomputed(
        self, symbol: sp.Expr, equations: Sequence[Equation], domain: Domain
    ) -> Iterator[Agreement]:
        return self.checks(equations, domain)
