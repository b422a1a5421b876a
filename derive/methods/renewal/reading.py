"""The names in the renewal derivations, and a second route to those that need H in numbers."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import sympy as sp

from derive.algebra.expressions import applied
from derive.domains.domain import Domain
from derive.domains.parameters import measure, sequence
from derive.formulas.checks import Agreement
from derive.formulas.reading import Reading, certain, few_points
from derive.methods.renewal.names import E_S, G, G_e, K, lam, x
from derive.notation.display import Equation
from numeric.second.evaluate import mp
from numeric.second.volterra import Grid

_CELLS, _MOST_DIGITS, _FEWEST_DIGITS = 40, 8, 3
_ON_A_GRID = ("H", "dH", "Wq_tail", "F", "P0", "P_loss", "E_B", "error1", "error2")
_LEVEL = sp.Dummy(real=True)


class RenewalReading(Reading):
    def recomputed(
        self, symbol: sp.Expr, equations: Sequence[Equation], domain: Domain
    ) -> Iterator[Agreement]:
        """Three grids give two extrapolations, whose difference says how far they can be trusted."""
        if symbol.name.startswith("x_error"):
            symbol = measure(symbol.name.removeprefix("x_"))  # the error is found at that place
        if symbol.name not in _ON_A_GRID:
            yield from super().recomputed(symbol, equations, domain)
            return
        points = list(few_points(domain))
        if symbol.name == "F":  # on each side of K
            points = [
                point.at({x: point.values[K] * side / 2}) for point in points[:2] for side in (1, 3)
            ]
        for point in points:
            found = (self._on_grid(symbol, point, _CELLS * times) for times in (1, 2, 4))
            coarse, fine = (b + (b - a) / 3 for a, b in pairwise(found))
            scale = max(abs(fine), 1e-3)
            digits = min(_MOST_DIGITS, int(-mp.log10(30 * abs(fine - coarse) / scale + 1e-20)))
            if digits >= _FEWEST_DIGITS:
                yield Agreement(
                    certain(point, self.read(symbol), digits=digits + 2), fine, digits, scale
                )

    def _on_grid(self, symbol: sp.Expr, point: Domain, cells: int) -> Any:
        number = partial(certain, point, digits=_MOST_DIGITS + 2)
        rate, load = mp.mpf(number(lam)), mp.mpf(number(lam * E_S))

        def grid(end: Any) -> Grid:
            return Grid(load, lambda y: number(G_e(_LEVEL), {_LEVEL: y}), mp.mpf(end), cells)

        if symbol.name.startswith("error"):
            place, rough = (self.meanings()[name] for name in _of_error(symbol))
            end = number(place)
            return abs(number(applied(rough, _LEVEL), {_LEVEL: end}) - grid(end).heights[-1])
        if symbol.name in ("H", "dH", "Wq_tail"):
            found = grid(number(symbol.args[0]))
            if symbol.name == "dH":
                return found.slope(rate, 1 - number(G(*symbol.args)))
            return found.heights[-1] if symbol.name == "H" else 1 - (1 - load) * found.heights[-1]
        top = grid(patience := number(K))
        empty = 1 / (top.heights[-1] + top.above(0))
        if symbol.name != "F":
            return {"P0": empty, "P_loss": empty * top.above(0), "E_B": (1 / empty - 1) / rate}[
                symbol.name
            ]
        level = number(x)
        return (
            empty * grid(level).heights[-1]
            if level <= patience
            else 1 - empty * top.above(level - patience)
        )


def _of_error(symbol: sp.Symbol) -> tuple[sp.Symbol, sp.Function]:
    """Where that error is reached, and the approximation that has it."""
    return measure(f"x_{symbol.name}"), sequence(f"H_app{symbol.name[-1]}")
