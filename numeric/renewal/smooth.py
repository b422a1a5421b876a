"""H by contour integration, for the gamma and lognormal laws, and piece by piece for Pareto's.

The transform of H is 1/(s - rate + rate G(s)), where G is that of the service time.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby

from flint import acb, arb, ctx

from numeric.certain.memo import memo
from numeric.certain.scalars import Number, floor, working_precision
from numeric.renewal.contour import WIDEST_ANGLE, Contour, inverse
from numeric.renewal.laws import Analytic, Pareto
from numeric.renewal.route import Route, affordable_bits, octave

_MICROSECONDS_ALLOWED = 30e6
_LARGEST_OCTAVE = 1000
_MOST_SHIFTS = 100_000
_SAFELY = 0.99  # covers the rounding of an angle or a shift that is chosen in doubles


def _fits(law: Analytic | Pareto, contour: Contour, times: float = 1) -> bool:
    if contour.shift * contour.latest > _MICROSECONDS_ALLOWED:
        return False
    return times * contour.count * law.microseconds(contour.working_bits) <= _MICROSECONDS_ALLOWED


def _route(
    law: Analytic | Pareto,
    contour: Callable[[int], Contour],
    compute: Callable[[Contour], Number],
    times: float = 1,
) -> Route:
    bits = affordable_bits(lambda bits: _fits(law, contour(bits), times))
    return Route(bits, lambda: compute(contour(bits)))


def _guarded(contour: Contour, rate: Number) -> int:
    """1 - G(s) cancels where s is small."""
    return contour.working_bits + max(0, octave(rate * arb(contour.latest)))


def _spare_load(rate: Number, mean: Number) -> float | None:
    """1/sqrt(rho): the growth of a transform that still leaves a geometric series convergent."""
    load = float(rate * mean)
    return max(load, 1e-6) ** -0.5 if load < 1 - 1e-9 else None


def analytic_routes(law: Analytic, rate: Number, x: Number) -> Iterator[Route]:
    if abs(octave(x)) > _LARGEST_OCTAVE:
        return
    latest = 2.0 ** octave(x)
    # At any load, |rate (1 - G(s))/s| <= 0.9 to the right of this shift.
    angle = _SAFELY * min(law.angle(1.5), WIDEST_ANGLE)
    choices = [(float(rate) * 2.5 / (0.9 * _SAFELY * math.cos(angle)), angle, 10 / math.cos(angle))]
    if (spare := _spare_load(rate, law.mean)) is not None:
        choices.append((0.0, _SAFELY * min(law.angle(spare), WIDEST_ANGLE), 2 / (1 - 1 / spare)))

    def compute(bound: float, contour: Contour) -> arb:
        with working_precision(_guarded(contour, rate)):
            return inverse(_terms(law, rate, contour), x) + contour.error(bound)

    def cost(choice: tuple[float, float, float]) -> float:
        return (ctx.prec + min(choice[0] * latest, 1e100)) ** 2 / max(choice[1], 1e-100)

    shift, angle, bound = min(choices, key=cost)
    if angle > 1e-6:
        yield _route(
            law, partial(Contour, shift, angle, 0.49 * latest, latest), partial(compute, bound)
        )


@memo(64)
def _terms(law: Analytic, rate: Number, contour: Contour) -> list[tuple[acb, acb]]:
    transform = law.transform(contour.angle)
    return [(s, weight / (s - rate * (1 - transform(s)))) for s, weight in contour.nodes()]


def pareto_routes(law: Pareto, rate: Number, x: Number) -> Iterator[Route]:
    """G(s) exp(s scale) is at most 1/cos(angle) in a sector, so G^n inverts beyond n scales."""
    if abs(octave(x)) > _LARGEST_OCTAVE:
        return
    latest = 2.0 ** octave(x)
    if (spare := _spare_load(rate, law.mean)) is not None:
        yield _few_convolutions(law, rate, x, latest, spare)
    if x < _MOST_SHIFTS * law.scale:
        # There |rate G(s) exp(s scale)| <= |s - rate|.
        contour = partial(Contour, 3.01 * float(rate), WIDEST_ANGLE, 0.49 * latest, latest)
        yield _route(law, contour, lambda c: _by_shifts(law, rate, x, c), 3)


@memo(64)
def _pareto_nodes(law: Pareto, contour: Contour) -> list[tuple[acb, acb, acb]]:
    bits, found = ctx.prec, []
    with working_precision(4 * bits):
        nodes = contour.nodes()
    for s, weight in nodes:
        # The exponential integral cancels where its asymptotic series is not yet good enough.
        for trial in (bits + 32, 2 * bits, 4 * bits):
            with working_precision(trial):
                transform = law.shape * law.integral(s)
            if transform.rel_accuracy_bits() > bits - 24:
                break
        found.append((s, weight, transform))
    return found


def _few_convolutions(law: Pareto, rate: Number, x: Number, latest: float, spare: float) -> Route:
    """The first terms of the series that defines H; the others add at most a geometric tail."""
    load, angle = rate * law.mean, _SAFELY * min(math.acos(1 / spare), WIDEST_ANGLE)
    gain = 2 * math.log2(spare)
    most = int(min(latest / (4.1 * float(law.scale)), 1e15))

    def compute(contour: Contour) -> arb:
        count = min(most, math.ceil((contour.bits + 40) / gain))
        with working_precision(_guarded(contour, rate) + count.bit_length()):
            terms = []
            for s, weight, transform in _pareto_nodes(law, contour):
                ratio = rate * (1 - transform) / s
                terms.append((s, weight * (1 - ratio ** (count + 1)) / (s * (1 - ratio))))
            rest = arb(0, (arb(load) ** (count + 1) / (1 - load)).upper())
            return inverse(terms, x) + contour.error(2 / (1 - 1 / spare)) + rest

    route = _route(law, partial(Contour, 0.0, angle, 0.24 * latest, latest), compute)
    return Route(min(route.bits, most * gain - 10), route.compute)


def _by_shifts(law: Pareto, rate: Number, x: Number, outer: Contour) -> arb:
    """The finite sum over n of the inverses of (-rate G)^n/(s - rate)^(n + 1).

    Term n starts at n scales. Those whose time since then lies in one octave share a contour.
    """
    with working_precision(outer.working_bits):
        total, shifts = arb(rate * x).exp(), []
        for n in range(1, floor(arb(x / law.scale).upper()) + 1):
            since = arb(rate * (x - n * law.scale)).abs_upper()
            size = since**n / arb.fac_ui(n) * since.exp()
            if size < arb(2) ** -(outer.bits + 20) or not x - n * law.scale > 0:
                total += arb(0, size.upper())
            else:
                shifts.append(n)
        for (power, _), group in groupby(
            enumerate(shifts), key=lambda item: (octave(x - item[1] * law.scale), item[1] - item[0])
        ):
            first, *later = (n for _, n in group)
            contour = Contour(outer.shift, outer.angle, 0.49 * 2.0**power, 2.0**power, outer.bits)
            terms = []
            for s, weight, transform in _pareto_nodes(law, contour):
                ratio = -rate * transform / (s - rate)
                series = ratio**first * (1 - ratio ** (len(later) + 1)) / (1 - ratio)
                terms.append((s, weight * series / (s - rate)))
            total += inverse(terms, x) + contour.error(1.5 * (len(later) + 1))
        return total
