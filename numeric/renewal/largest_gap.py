"""Where a sum of two exponentials is farthest from H, by branch and bound.

As exp(-rate x) H'(x) never rises, H is a concave function of exp(rate x). Between two points it
lies above their chord, and below the extensions of the neighbouring chords. That bounds the gap on
each interval, kinks or not, and Lundberg's inequality bounds it beyond the last.
"""

from dataclasses import dataclass

from flint import arb, fmpq

from numeric.certain.memo import memo
from numeric.certain.scalars import Number, hull, working_precision
from numeric.errors import Imprecise
from numeric.renewal.function import renewal
from numeric.renewal.laws import Law
from numeric.renewal.route import octave

_MOST_POINTS = 30_000
_FEWEST_BITS = 128

# weight and decay, for the term weight*exp(-decay x)
Terms = tuple[tuple[Number, Number], ...]


@dataclass(eq=False)
class _Point:
    x: fmpq
    height: arb
    gap: arb  # the approximation, less H
    before: "_Point | None" = None
    after: "_Point | None" = None


class _Search:
    def __init__(self, law: Law, rate: Number, terms: Terms) -> None:
        self._law, self._rate, self._terms = law, rate, terms
        self._limit = 1 / (1 - rate * law.mean)
        self.best, self.count = arb(0), 0

    def point(self, x: fmpq, before: _Point | None, after: _Point | None = None) -> _Point:
        height = arb(renewal(self._law, self._rate, x))
        gap = self._limit - sum(a * arb(-r * x).exp() for a, r in self._terms) - height
        found = _Point(x, height, gap, before, after)
        if before is not None:
            before.after = found
        if after is not None:
            after.before = found
        self.best, self.count = max(self.best, gap.abs_lower()), self.count + 1
        return found

    def beyond(self, x: fmpq) -> arb:
        terms = (*self._terms, (self._limit, self._terms[-1][1]))
        return sum(abs(a) * arb(-r * x).exp() for a, r in terms)

    def _chord(self, anchor: _Point, other: _Point, x: fmpq) -> arb:
        rise, run = (arb(self._rate * (end - anchor.x)).expm1() for end in (x, other.x))
        return anchor.height + (other.height - anchor.height) * rise / run

    def ceiling(self, left: _Point, right: _Point) -> arb:
        """The most that the gap can be between two neighbours."""
        width = right.x - left.x
        bend = sum(abs(a) * r * r * arb(-r * left.x).exp() for a, r in self._terms)
        own = self._rate**2 * (right.height - left.height) / -arb(-self._rate * width).expm1()
        above = left.gap.max(right.gap) + (bend + own) * width**2 / 8
        extensions = [
            (self._chord(near, outer, far.x) - far.height).upper()
            for near, outer, far in ((left, left.before, right), (right, right.after, left))
            if outer is not None
        ]
        below = (-left.gap).max(-right.gap) + min(extensions) + bend * width**2 / 8
        return max(above.upper(), below.upper())


@memo(4)
def largest_gap(law: Law, rate: Number, terms: Terms, bits: int) -> tuple[arb, arb]:
    """The place and the size, for 1/(1 - rho) less ``terms``, whose last decay is delta.

    It fails where the gap is 0 everywhere. See Hansen and Walster, Global Optimization Using
    Interval Analysis.

    >>> from flint import fmpq_poly
    >>> from numeric.renewal.laws import Rational
    >>> law = Rational(fmpq_poly([2]), fmpq_poly([2, 1]))  # at rate 1, H is 2 - exp(-x)
    >>> terms = ((fmpq(1), fmpq(2)), (fmpq(0), fmpq(1)))  # 2 - exp(-2 x)
    >>> largest_gap(law, fmpq(1), terms, 64)[1].str(6, radius=False)
    '0.250000'
    """
    bits = max(_FEWEST_BITS, bits // 2)
    with working_precision(bits):
        search, step = _Search(law, rate, terms), fmpq(2) ** (octave(law.mean) - 3)
        points = [search.point(fmpq(0), None)]
        while len(points) < 3 or not search.beyond(points[-1].x) < search.best:
            if search.beyond(points[-1].x) < arb(2) ** -bits:
                raise Imprecise("the error of the approximation cannot be told from zero")
            points.append(search.point(points[-1].x + step, points[-1]))
            step *= 1 + (len(points) % 8 == 0)

        pending, finished = points[:-1], []
        while pending:
            bounds = [
                (left, left.after, search.ceiling(left, left.after))
                for left in pending
                if left.after
            ]
            pending = []
            for left, right, ceiling in bounds:
                if ceiling < search.best:
                    continue
                noise = 16 * (left.gap.rad() + right.gap.rad()) + arb(2) ** (8 - bits)
                slack = ceiling - abs(left.gap).max(abs(right.gap))
                if not slack > noise or search.count > _MOST_POINTS:
                    finished.append((left.x, right.x, ceiling))
                else:
                    pending += [left, search.point((left.x + right.x) / 2, left, right)]
        alive = [entry for entry in finished if not entry[2] < search.best]
        places = [arb(x) for low, high, _ in alive for x in (low, high)]
        return hull(places), search.best.union(max(ceiling for *_, ceiling in alive))
