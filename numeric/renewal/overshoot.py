"""J(K, y): the integral of rate E[max(S - y - (K - u), 0)] against dH(u), over [0, K].

When only those who wait at most K are served, the work exceeds K + y with chance P0 J(K, y).
By parts, J is rate times excess(y) H(K), less the integral of tail(y + K - u) H(u).
"""

from itertools import pairwise

from flint import arb, fmpq

from numeric.certain.scalars import ZERO, Number, floor, is_exact, is_zero
from numeric.renewal.function import lattice_plan, reduced_kernel, renewal
from numeric.renewal.lattice import Lattice, lattice
from numeric.renewal.laws import Law, Rational, Uniform
from numeric.renewal.rounded import Rounded
from numeric.transforms.residues import inverse_laplace


def overshoot(law: Law, rate: Number, level: Number, beyond: Number) -> Number:
    """Encloses J(level, beyond), exactly for a rational transform and otherwise cell by cell.

    A law with no lattice of its own gets about eight digits. See Bae and Kim, The Approximation
    for the Auxiliary Renewal Function.

    >>> from numeric.renewal.laws import Atoms
    >>> one = fmpq(1)
    >>> overshoot(Atoms(((one, one),)), one, one, one / 2).str(6, radius=False)  # sqrt(e) - e/2
    '0.289580'
    """
    if isinstance(law, Rational):
        return _rational(law, rate, level, beyond)
    if law.end is not None and beyond >= law.end:
        return ZERO
    if is_zero(beyond):
        return 1 - (1 - rate * law.mean) * renewal(law, rate, level)
    if not is_exact(beyond):  # J falls as y rises
        ends = (max(end.fmpq(), ZERO) for end in (beyond.lower(), beyond.upper()))
        return arb.union(*(arb(overshoot(law, rate, level, end)) for end in ends))
    height = renewal(law, rate, level)
    # The integral changes by at most 2 H for each unit of K.
    point, doubt = (level, 0) if is_exact(level) else (level.mid().fmpq(), level.rad())
    weighted = _weighted(law, rate, point, beyond) + 3 * height * arb(0, doubt)
    return rate * (law.excess(beyond) * height - weighted)


def _rational(law: Rational, rate: Number, level: Number, beyond: Number) -> Number:
    """The excess solves the differential equation of ``bottom``, so its shift is rational too."""
    bottom, top, total = law.bottom, law.excess_top, ZERO
    degree, kernel = bottom.degree(), reduced_kernel(law, rate)
    for order in range(degree):
        derivative = inverse_laplace(top, bottom, beyond)
        total += derivative * inverse_laplace(bottom.right_shift(order + 1), kernel, level)
        top = (top.left_shift(1) - bottom * (top[degree - 1] / bottom[degree])).truncate(degree)
    return rate * total


def _weighted(law: Law, rate: Number, level: fmpq, beyond: fmpq) -> arb:
    cells, bits = lattice_plan(law, rate, level, with_tables=True)
    rounded = Rounded(law, rate, level)
    if bits < rounded.route.bits:
        table = rounded.lattice
        # Within a cell the tail falls and H rises; and the tail weighs the error of H~.
        shape = rate * table.step**2 * (2 * table.at(level) + 1) / 4 * law.tail(beyond)
        error = shape + rounded.largest_error() * law.excess(beyond)
        return _by_cells(law, table, level, beyond, level) + arb(0, error.upper())
    table = lattice(law, rate, law.step, cells, bits)
    if not isinstance(law, Uniform):
        return _by_cells(law, table, level, beyond, level + beyond)

    def ramp(end: fmpq) -> arb:
        width = max(end - beyond, ZERO)
        start = table.at(level - width, 2) if width < level else 0
        return width * table.at(level, 1) - table.at(level, 2) + start

    return (ramp(law.high) - ramp(law.low)) / (law.high - law.low)


def _by_cells(law: Law, table: Lattice, level: fmpq, beyond: fmpq, anchor: fmpq) -> arb:
    """The tail counts as constant between the u that are whole steps from ``anchor``."""
    offset = anchor - floor(anchor / table.step) * table.step
    count = floor((level - offset) / table.step) + 1
    places = [ZERO, *(offset + j * table.step for j in range(count)), level]
    areas = [arb(0), *table.along(offset, count, 1), table.at(level, 1)]
    excess = [law.excess(beyond + level - u) for u in places]
    cells = zip(pairwise(places), pairwise(areas), pairwise(excess), strict=True)
    return sum(
        ((e1 - e0) / (u1 - u0) * (a1 - a0) for (u0, u1), (a0, a1), (e0, e1) in cells if u1 > u0),
        arb(0),
    )
