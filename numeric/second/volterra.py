"""The M/G/1 renewal equation on a grid, by product integration."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

from numeric.second.evaluate import mp


class Grid:
    """Solves H(x) = 1 + rho times the integral of H(x - y) against the equilibrium law, up to ``end``.

    Each cell keeps its exact mass, and H is averaged over it, so the error is of the order of the
    square of the step. It is poor where H changes within a cell. See Linz, Analytical and Numerical
    Methods for Volterra Equations, chapter 8.

    >>> exponential = Grid(mp.mpf(1) / 2, lambda y: 1 - mp.exp(-y), mp.mpf(2), 100)
    >>> mp.nstr(exponential.heights[-1], 4), mp.nstr(2 - mp.exp(-1), 4)
    ('1.632', '1.632')
    """

    def __init__(self, load: Any, equilibrium: Callable[[Any], Any], end: Any, cells: int) -> None:
        self.load, self._equilibrium = load, equilibrium
        self.places = [end * i / cells for i in range(cells + 1)]
        masses = [load * (b - a) for a, b in pairwise(map(equilibrium, self.places))]
        self.heights, means = [mp.one], []  # type: ignore[var-annotated]
        for _ in masses:
            known = 1 + masses[0] * self.heights[-1] / 2 + mp.fdot(masses[1:], reversed(means))
            self.heights.append(known / (1 - masses[0] / 2))
            means.append((self.heights[-2] + self.heights[-1]) / 2)

    def above(self, beyond: Any) -> Any:
        """Over P0, the chance of more work than end + ``beyond``, if only those who find at most ``end`` join."""
        top, cells = (
            self.places[-1] + beyond,
            zip(pairwise(self.places), pairwise(self.heights), strict=True),
        )
        jumps = ((b - a) * (1 - self._equilibrium(top - (u + v) / 2)) for (u, v), (a, b) in cells)
        return self.load * (1 - self._equilibrium(top) + mp.fsum(jumps))

    def slope(self, rate: Any, tail: Any) -> Any:
        """H' at the end, from the jumps over that level. ``tail`` is that of a service time there."""
        if not (step := self.places[1]):
            return rate * tail
        left = [self._equilibrium(self.places[-1] - u) for u in self.places]
        cells = zip(pairwise(left), pairwise(self.heights), strict=True)
        return (
            rate * tail + self.load * mp.fsum((b - a) * (p - q) for (p, q), (a, b) in cells) / step
        )
