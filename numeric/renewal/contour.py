"""Laplace inversion along a hyperbola, with a bound on its error.

It needs a transform that is analytic and bounded by C/|s - shift| for |arg(s - shift)| below
pi/2 + angle. A law with an atom or a kink has none, which is why plain inversion fails there.
The contour is that of López-Fernández and Palencia, On the Numerical Inversion of the Laplace
Transform of Certain Holomorphic Mappings.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from flint import acb, arb

from numeric.certain.scalars import Number

WIDEST_ANGLE = math.pi / 4
_STRETCH = 2.5  # |s'(u)/(s(u) - shift)| on any hyperbola within the widest angle


@dataclass(frozen=True)
class Contour:
    """For the times from ``earliest`` to ``latest``, with an error near 2^-bits.

    Bromwich's integral is bent to the left, where exp(s t) decays so fast that the trapezoidal
    rule converges geometrically.

    >>> contour = Contour(0.0, WIDEST_ANGLE, 0.5, 1.0, bits=30)
    >>> terms = [(s, weight / (s + 1)) for s, weight in contour.nodes()]
    >>> (inverse(terms, 1) + contour.error(2)).str(6, radius=False)  # exp(-1)
    '0.367879'
    """

    shift: float
    angle: float
    earliest: float
    latest: float
    bits: int

    @property
    def _nats(self) -> float:
        return self.bits * math.log(2) + self.shift * self.latest + 8

    @property
    def _scale(self) -> float:
        return self._nats / (4 * self.latest)

    @property
    def _step(self) -> float:
        return 2 * math.pi * 0.45 * self.angle / (1.25 * self._nats)

    @property
    def count(self) -> int:
        decay = math.sin(self.angle / 2) * self.earliest / self.latest
        return math.ceil(math.acosh(5 / decay) / self._step) + 1

    @property
    def working_bits(self) -> int:
        return math.ceil(1.25 * self._nats / math.log(2)) + 32

    def nodes(self) -> list[tuple[acb, acb]]:
        """Each point of the upper half, with its weight."""
        sine, cosine = (arb(self.angle) / 2).sin_cos()
        found = []
        for j in range(self.count):
            sinh, cosh = (j * arb(self._step)).sinh_cosh()
            point = self.shift + self._scale * acb(1 - sine * cosh, cosine * sinh)
            slope = self._scale * acb(cosine * cosh, sine * sinh)
            found.append((point, slope * self._step / (arb.pi() * (1 if j else 2))))
        return found

    def error(self, bound: Number) -> arb:
        """A ball about 0, for a transform whose constant C is ``bound``."""
        angle, step, scale = arb(self.angle), arb(self._step), arb(self._scale)
        size = _STRETCH * bound / (2 * arb.pi()) * ((self.shift + scale) * self.latest).exp()
        slowest = scale * self.earliest * (angle / 20).sin()
        aliasing = (2 * arb.pi() / slowest).sqrt() / (2 * arb.pi() * angle * 9 / 20 / step).expm1()
        decay, last = scale * self.earliest * (angle / 2).sin(), (self.count - 1) * step
        truncation = (-decay * last.cosh()).exp() / (decay * last.sinh())
        return arb(0, (2 * size * (aliasing + truncation)).upper())


def inverse(terms: Sequence[tuple[acb, acb]], time: Number) -> arb:
    """``terms`` are the nodes, with each weight multiplied by the transform there."""
    return sum((weight * (point * time).exp() for point, weight in terms), acb(0)).real
