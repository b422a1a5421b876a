"""H from its delay equation, for a law whose atoms or density jumps lie on a lattice.

Between two lattice points H is entire, so each cell has a Taylor series. Entry j of a power series
in z belongs to cell j, and a delay is a multiplication by z; the kinks then need no special care.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import accumulate, pairwise
from typing import Any

from flint import arb, arb_series, ctx, fmpq, fmpz

from numeric.certain.memo import memo
from numeric.certain.scalars import Number, floor, is_exact, is_zero, working_precision
from numeric.errors import Imprecise
from numeric.renewal.laws import Law, Uniform

_GUARD_BITS = 96


def taylor_terms(reach: float, bits: int) -> int:
    """How many terms of the exponential series at ``reach`` leave less than 2^-bits."""
    count = max(2, math.ceil(2 * reach))
    log_reach, log_allowed = math.log(max(reach, 1e-300)), -bits * math.log(2)
    while count * log_reach - math.lgamma(count + 1) + reach > log_allowed:
        count += 1 + count // 16
    return count


def growth(law: Law, rate: Number) -> arb:
    """An r such that the m-th derivative of H is at most r^m H."""
    if isinstance(law, Uniform):
        return (rate + arb(2 * rate / (law.high - law.low)).sqrt()).upper()
    return arb(2 * rate).upper()


class Lattice:
    """H on ``cells`` cells, for the law that splits each mass between the two nearest points.

    That is ``law`` itself if its atoms are on the lattice.

    Its cost grows with the cells, so it fails for a fine lattice and a distant x. This is the
    method of steps; see Bellman and Cooke, Differential-Difference Equations.

    >>> from numeric.renewal.laws import Atoms
    >>> one = fmpq(1)
    >>> Lattice(Atoms(((one, one),)), one, one, 4, 53).at(2 * one).str(6, radius=False)  # e^2 - e
    '4.67077'
    """

    def __init__(self, law: Law, rate: Number, step: fmpq, cells: int, bits: int) -> None:
        self.step, self._cells, self._bits = step, cells, bits
        self._rate, self._law = rate, law
        # The derivatives of each order at the left end of each cell; a negative order integrates.
        self._tables: dict[int, list[arb]] = {}
        with self._arithmetic():
            self._growth = self._growth_bound()
            self._terms = taylor_terms(float(self._growth * step), bits + 8)
            self._start()

    @contextmanager
    def _arithmetic(self) -> Iterator[None]:
        previous, ctx.cap = ctx.cap, self._cells
        try:
            with working_precision(self._bits + _GUARD_BITS):
                yield
        except (ValueError, ZeroDivisionError):
            raise Imprecise("a series cannot be divided") from None
        finally:
            ctx.cap = previous

    def _series(self, entries: Any) -> arb_series:
        return arb_series(list(entries), prec=self._cells)

    def _entries(self, series: arb_series) -> list[arb]:
        found = series.coeffs()
        return found + [arb(0)] * (self._cells - len(found))

    def _growth_bound(self) -> arb:
        return arb(2 * self._rate).upper()

    def _start(self) -> None:
        """The cells obey H' = A H, and each starts where the last one ended."""
        excess = [self._law.excess(j * self.step) for j in range(self._cells + 1)]
        tails = [arb((near - far) * self._rate / self.step) for near, far in pairwise(excess)]
        self._generator = self._series(now - before for before, now in pairwise([0, *tails]))
        carried = self._entries((self._generator * arb(self.step)).exp() - 1)
        # Divided by 1 - z, every coefficient is positive, and the balls stay narrow.
        increments = 1 / (1 - self._series([0, *accumulate(carried[:-1])]))
        self._tables[0] = list(accumulate(self._entries(increments)))

    def _derivative(self, order: int) -> arb_series:
        return self._generator * self._series(self.table(order - 1))

    def table(self, order: int) -> list[arb]:
        for missing in range(1, order + 1) if order > 0 else [order]:
            if missing not in self._tables:
                with self._arithmetic():
                    self._tables[missing] = (
                        self._entries(self._derivative(missing))
                        if missing > 0
                        else self._integral(order)
                    )
        return self._tables[order]

    def _integral(self, order: int) -> list[arb]:
        rise = self._taylor(order + 1, self.step, integrated=1)
        return list(accumulate((rise(j) for j in range(self._cells - 1)), initial=arb(0)))

    def _taylor(self, order: int, offset: Number, integrated: int = 0) -> Callable[[int], arb]:
        """From a cell to the derivative of that order at ``offset`` within it, or its integral."""
        if is_zero(offset):
            return self.table(order).__getitem__
        powers = range(integrated, integrated + self._terms - order)
        parts = [
            (self.table(order + i), arb(offset) ** p / fmpz.fac_ui(p)) for i, p in enumerate(powers)
        ]
        rest = self._growth**self._terms * arb(self.step) ** powers.stop / fmpz.fac_ui(powers.stop)
        rest = arb(0, (rest * arb(self._rate * self.step).exp()).upper())
        start = self.table(0)
        return lambda j: sum((table[j] * weight for table, weight in parts), rest * start[j])

    def at(self, x: Number, integrations: int = 0) -> arb:
        """H(x), or its repeated integral from 0."""
        with working_precision(self._bits + _GUARD_BITS):
            if not is_exact(x):  # each of these rises with x
                ends = (max(end.fmpq(), fmpq(0)) for end in (x.lower(), x.upper()))
                return arb.union(*(self.at(end, integrations) for end in ends))
            cell = floor(x / self.step)
            return self._taylor(-integrations, x - cell * self.step)(cell)

    def along(self, offset: fmpq, count: int, integrations: int) -> list[arb]:
        """The same at ``offset`` within each of the first cells."""
        with working_precision(self._bits + _GUARD_BITS):
            return list(map(self._taylor(-integrations, offset), range(count)))


class UniformLattice(Lattice):
    """The cells obey H'' = rate (H' - Q H), where Q holds the two jumps of the density."""

    _law: Uniform

    def _growth_bound(self) -> arb:
        return growth(self._law, self._rate)

    def _next(self, before: arb_series, now: arb_series) -> arb_series:
        return now * arb(self._rate) - self._generator * before

    def _start(self) -> None:
        low, high = (floor(end / self.step) for end in (self._law.low, self._law.high))
        rate, step = arb(self._rate), arb(self.step)
        jump = rate / (self._law.high - self._law.low)
        self._generator = self._series(
            jump * ((j == low) - (j == high)) for j in range(self._cells)
        )

        # The solution that starts at 0 with slope 1, and its slope, at the end of a cell.
        before, now, weight = self._series([]), self._series([1]), arb(1)
        value, slope = self._series([]), self._series([])
        for order in range(1, self._terms + 1):
            value, slope = value + before * weight, slope + now * weight
            before, now, weight = now, self._next(before, now), weight * step / order
        rest = weight * self._growth**self._terms * (self._growth * step).exp()
        slack = self._series([arb(0, rest.upper())] * self._cells)
        value, slope = value + slack * (1 / self._growth), slope + slack

        z = self._series([0, 1])
        first, second = 1 - z * (slope - value * rate), 1 - z * slope
        across, back = z * value, -z * self._generator * value
        inverse = 1 / (first * second - across * back)
        self._tables[0] = self._entries((second + across * rate) * inverse)
        self._tables[1] = self._entries((first * rate + back) * inverse)

    def _derivative(self, order: int) -> arb_series:
        return self._next(*(self._series(self.table(order - back)) for back in (2, 1)))


@memo(12)
def lattice(law: Law, rate: Number, step: fmpq, cells: int, bits: int) -> Lattice:
    kind = UniformLattice if isinstance(law, Uniform) and step == law.step else Lattice
    return kind(law, rate, step, cells, bits)
