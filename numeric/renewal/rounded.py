"""H for any law at all, to about eight digits, by rounding the law to a fine lattice.

Let A(y) = rate E[min(S, y)], and let a tilde mark the rounded law. Then D = A - A~ is positive,
vanishes on the lattice, and has an integral of at most rate h^2/8. As H - H~ is the convolution of
D with dH and dH~, whose joint density is at most 2 rate H H~,

    0 <= H(x) - H~(x) - D(x) <= (rate h)^2 H(x) H~(x)/4.
"""

from dataclasses import dataclass

from flint import arb, fmpq

from numeric.certain.scalars import Number, floor
from numeric.errors import OutOfReach
from numeric.renewal.lattice import Lattice, lattice
from numeric.renewal.laws import Law
from numeric.renewal.route import Route, log2, octave

CELLS = 2**16
_BITS = 48


@dataclass(frozen=True)
class _Smeared(Law):
    """Hides a law's own lattice."""

    law: Law

    def excess(self, t: Number) -> Number:
        return self.law.excess(t)


@dataclass(frozen=True)
class Rounded:
    """Covers the arguments up to ``reach``.

    The lattice has a fixed number of cells, so digits are lost as ``reach`` grows. The rounding
    keeps the mean, as in Gerber, On the Numerical Evaluation of the Distribution of Aggregate
    Claims and Its Stop-Loss Premiums.

    >>> from numeric.renewal.laws import Atoms
    >>> one = fmpq(1)
    >>> Rounded(Atoms(((one, one),)), one, 2 * one).at(2 * one).str(6, radius=False)  # e^2 - e
    '4.67077'
    """

    law: Law
    rate: Number
    reach: Number

    @property
    def step(self) -> fmpq:
        return fmpq(2) ** max(octave(self.reach), octave(1 / self.rate) - 1) / CELLS

    @property
    def lattice(self) -> Lattice:
        if not self.rate * self.step < 1:
            raise OutOfReach("x is too large for this law")
        return lattice(_Smeared(self.law), self.rate, self.step, CELLS + 1, _BITS)

    def enclosed(self, lower: arb, rounded: arb) -> arb:
        """H, given H~ + D and H~."""
        margin = 1 - (self.rate * self.step) ** 2 * rounded / 4
        if not margin > 0:
            raise OutOfReach("x is too large for this law")
        return lower.union(lower / margin)

    def at(self, x: Number) -> arb:
        if isinstance(x, arb):
            return arb.union(*(self.at(max(end.fmpq(), fmpq(0))) for end in (x.lower(), x.upper())))
        cell, rounded = floor(x / self.step), self.lattice.at(x)
        near, far = (self.law.excess((cell + side) * self.step) for side in (0, 1))
        gap = near + (far - near) * (x / self.step - cell) - self.law.excess(x)
        return self.enclosed(rounded + self.rate * gap, rounded)

    def largest_error(self) -> arb:
        """A bound on H - H~ - D up to ``reach``."""
        rounded = self.lattice.at(self.reach)
        upper = self.enclosed(rounded + self.rate * self.step / 4, rounded)
        return (upper * rounded * (self.rate * self.step) ** 2 / 4).upper()

    @property
    def route(self) -> Route:
        return Route(max(1, -2 * log2(self.rate * self.step) - 4), lambda: self.at(self.reach))
