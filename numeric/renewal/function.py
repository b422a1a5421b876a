"""H, its derivative and the waiting time's tail, each by the best route for the law."""

from collections.abc import Iterator
from contextlib import suppress

from flint import arb, ctx, fmpq

from numeric.certain.memo import memo
from numeric.certain.scalars import (
    ONE,
    Number,
    floor,
    hull,
    is_exact,
    is_zero,
    sign,
    working_precision,
)
from numeric.errors import Imprecise, OutOfReach, Undefined
from numeric.renewal.lattice import growth, lattice, taylor_terms
from numeric.renewal.laws import Analytic, Atoms, Law, Pareto, Rational, Uniform
from numeric.renewal.rounded import Rounded
from numeric.renewal.route import Route, affordable_bits, octave
from numeric.renewal.smooth import analytic_routes, pareto_routes
from numeric.transforms.residues import inverse_laplace
from numeric.transforms.roots import root_between

_LATTICE_BITS_ALLOWED = 2**30  # cells, times tables, times precision


def reduced_kernel(law: Rational, rate: Number) -> Number:
    """R, where the Stieltjes transform of H is bottom/R."""
    return law.bottom - law.tail_top * rate


def lattice_plan(law: Law, rate: Number, x: Number, with_tables: bool) -> tuple[int, int]:
    """The cells that cover x on the law's own lattice, and the precision that is affordable."""
    if (step := law.step) is None or not x < _LATTICE_BITS_ALLOWED * step:
        return 0, 0
    cells, reach = 2 ** octave(x / step + 2), float(growth(law, rate) * step)
    if reach > 1e5:
        return 0, 0

    def fits(bits: int) -> bool:
        tables = taylor_terms(reach, bits) if with_tables or isinstance(law, Uniform) else 0
        return cells * (bits + 64) * (tables + 12) <= _LATTICE_BITS_ALLOWED

    return cells, affordable_bits(fits)


def _routes(law: Law, rate: Number, x: Number) -> Iterator[Route]:
    if isinstance(law, Analytic):
        yield from analytic_routes(law, rate, x)
    if isinstance(law, Pareto):
        yield from pareto_routes(law, rate, x)
    if (step := law.step) is not None:
        cells, bits = lattice_plan(law, rate, x, not (is_exact(x) and (x / step).q == 1))
        yield Route(bits, lambda: lattice(law, rate, step, cells, bits).at(x))
    yield Rounded(law, rate, x).route


def _best(law: Law, rate: Number, x: Number) -> Route:
    """The first that reaches the working precision, or else the most accurate."""
    return max(_routes(law, rate, x), key=lambda route: min(route.bits, ctx.prec))


def _is_origin(x: Number) -> bool:
    if sign(x) < 0:
        raise Undefined("H is given only from 0 on")
    return is_zero(x)


def renewal(law: Law, rate: Number, x: Number) -> Number:
    """Encloses H(x), where H(x) = 1 + the integral of H(x - y) rate P(S > y) for y from 0 to x.

    A rational transform is inverted by residues. Otherwise each route says how many bits it can
    afford, and the best is taken; for a rough law or a distant x that may be few. See Bae and
    Kim, The Approximation for the Auxiliary Renewal Function.

    >>> from numeric.renewal.laws import Atoms
    >>> renewal(Atoms(((ONE, ONE),)), fmpq(1, 2), ONE).str(8, radius=False)  # exp(1/2)
    '1.6487213'
    """
    if _is_origin(x):
        return ONE
    if isinstance(law, Rational):
        return inverse_laplace(law.bottom, reduced_kernel(law, rate).left_shift(1), x)
    if isinstance(x, arb) and x.rel_accuracy_bits() < 10:
        raise Imprecise("digits cancel")
    return _best(law, rate, x).compute()


def density(law: Law, rate: Number, x: Number) -> Number:
    """H'(x) from the right. As H'' <= rate^2 H, two difference quotients enclose it."""
    if _is_origin(x):
        return rate * law.tail(x)
    if isinstance(law, Rational):
        return inverse_laplace(law.tail_top * rate, reduced_kernel(law, rate), x)
    if (
        isinstance(law, Atoms)
        and (step := law.step) is not None
        and is_exact(x)
        and (x / step).q == 1
    ):
        # H' may jump at a point of the lattice, where no difference quotient from the left encloses it.
        cells, bits = lattice_plan(law, rate, x, with_tables=False)
        if bits:
            return lattice(law, rate, step, cells, bits).at(x, integrations=-1)
    route = _best(law, rate, x)
    width = fmpq(2) ** (min(octave(x), octave(1 / rate)) - 2 - int(min(route.bits, ctx.prec)) // 2)
    before, here, after = (renewal(law, rate, x + side * width) for side in (-1, 0, 1))
    bend = rate**2 * after * width / 2
    return arb((after - here) / width - bend).union((here - before) / width + bend)


def waiting_tail(law: Law, rate: Number, x: Number) -> Number:
    """1 - (1 - rho) H(x). Far out, where that cancels beyond repair, a bounded law has a bracket."""
    load = rate * law.mean
    if _is_origin(x):
        return load
    if law.end is not None and _best(law, rate, x).bits < ctx.prec:
        start, decay, constant = _lundberg(law, rate)
        if x >= start:
            tail = constant * (-decay * x).exp()
            with suppress(OutOfReach):
                return min(
                    tail, arb(1 - (1 - load) * renewal(law, rate, x)), key=lambda ball: ball.rad()
                )
            return tail
    return 1 - (1 - load) * renewal(law, rate, x)


@memo(4)
def _lundberg(law: Law, rate: Number) -> tuple[Number, arb, arb]:
    """exp(delta x) q(x) is a mean of its values over the last service time's length.

    So from some start on it stays between its extremes on the stretch before that start.
    """
    with working_precision(128):
        decay = root_between(lambda s: rate * (law.weighted_moment(0, -s) - 1) - s, fmpq(0), None)
        first = (4 / decay).mid().fmpq()
        rounded = Rounded(law, rate, first + law.end)
        step, values = rounded.step, rounded.lattice.table(0)
        last = floor(arb(rounded.reach / step).upper()) + 1
        spare, found = 1 - rate * law.mean, []
        for cell in range(floor(first / step), last + 1):
            tail = 1 - spare * rounded.enclosed(values[cell], values[cell])
            found.append(tail * (decay * cell * step).exp())
        return last * step, decay, hull(found) * (decay * arb(0, arb(step).upper())).exp()
