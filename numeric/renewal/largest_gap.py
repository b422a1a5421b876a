"""Where a sum of two exponentials is farthest from H.

A scan finds the peaks, and a golden-section search in ball arithmetic narrows the highest. The scan
stops where Lundberg's inequality rules out anything higher. That it steps over no higher peak is
not proved.
"""

from collections.abc import Callable, Iterator

from flint import arb, ctx, fmpq

from numeric.errors import Imprecise, OutOfReach
from numeric.memo import memo
from numeric.renewal.function import renewal
from numeric.renewal.laws import Law
from numeric.renewal.route import octave
from numeric.scalars import Number, working_precision

Point = tuple[fmpq, arb]

_SCAN_BITS = 80
_PEAKS_TRIED = 3
_MOST_POINTS = 2_000
_STEPS_A_MEAN = 32


def _grid(mean: Number) -> Iterator[fmpq]:
    """Geometric next to 0, even over the first few mean service times, then geometric again."""
    step = fmpq(2) ** octave(mean) / (2 * _STEPS_A_MEAN)
    yield from (step * fmpq(2) ** -power for power in range(12, 0, -1))
    x = step
    for _ in range(_MOST_POINTS):
        yield x
        x += step * max(1, int(x / (96 * step)) * 4)
    raise OutOfReach("the error of the approximation does not die away")


@memo(4)
def largest_gap(
    law: Law, rate: Number, terms: tuple[tuple[Number, Number], ...], bits: int
) -> tuple[arb, arb]:
    """The place and size, for 1/(1 - rho) less weight*exp(-decay x) for each of ``terms``.

    The last decay is delta.
    """
    limit = 1 / (1 - rate * law.mean)

    def gap(x: fmpq) -> arb:
        return abs(limit - sum(a * arb(-r * x).exp() for a, r in terms) - renewal(law, rate, x))

    points: list[Point] = [(fmpq(0), arb(0))]
    with working_precision(max(_SCAN_BITS, bits // 3)):
        highest = arb(0)
        for x in _grid(law.mean):
            points.append((x, gap(x)))
            highest = max(highest, points[-1][1].lower())
            bound = sum(abs(a) * arb(-r * x).exp() for a, r in (*terms, (limit, terms[-1][1])))
            if bound < highest:
                break
            if bound < arb(2) ** -ctx.prec:
                raise Imprecise("the error of the approximation cannot be told from zero")
    triples = zip(points, points[1:], points[2:], strict=False)
    peaks = [t for t in triples if t[0][1].mid() <= t[1][1].mid() >= t[2][1].mid()]
    peaks = sorted((t for t in peaks if t[1][1] > highest * 3 / 4), key=lambda t: -t[1][1].mid())
    if not peaks:
        raise Imprecise("the error of the approximation cannot be told from zero")
    found = [_narrowed(gap, a[0], b[0], c[0], bits) for a, b, c in peaks[:_PEAKS_TRIED]]
    place, size = max(found, key=lambda peak: peak[1].mid())
    for other_place, other_size in found:
        if not other_size < size:
            place, size = place.union(other_place), size.max(other_size)
    return place, size


def _narrowed(
    gap: Callable[[fmpq], arb], low: fmpq, middle: fmpq, high: fmpq, bits: int
) -> tuple[arb, arb]:
    left, best, right = ((x, gap(x)) for x in (low, middle, high))
    while not (left[1] < best[1] > right[1]):  # too flat for the accuracy of H, so look wider
        if right[0] > 4 * middle:
            raise Imprecise("the error of the approximation cannot be told from zero")
        left, right = (
            (x, gap(x)) for x in (max(2 * left[0] - middle, fmpq(0)), 2 * right[0] - middle)
        )
    while right[0] - left[0] > middle * fmpq(2) ** -(bits // 2):
        far = right if right[0] - best[0] > best[0] - left[0] else left
        x = arb(best[0] + (far[0] - best[0]) * fmpq(49, 128)).mid().fmpq()
        trial = (x, gap(x))
        if trial[1] > best[1]:
            left, best, right = (best, trial, right) if far is right else (left, trial, best)
        elif trial[1] < best[1]:
            left, right = (left, trial) if far is right else (trial, right)
        else:
            break
    # Next to its peak the gap is concave, so it lies below the extension of each chord.
    spans = arb((right[0] - best[0]) / (best[0] - left[0]))
    rise = ((best[1] - left[1]) * spans).max((best[1] - right[1]) / spans)
    return arb(left[0]).union(arb(right[0])), best[1].union(best[1] + rise)
