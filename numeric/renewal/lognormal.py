"""The Laplace transform of a lognormal law, by the trapezoidal rule in log(S).

The error bound is that of Trefethen and Weideman, The Exponentially Convergent Trapezoidal Rule,
theorem 5.1. The path is turned so that the integrand stays bounded for s left of the axis.
"""

import math
from bisect import bisect_right
from collections.abc import Callable

from flint import acb, acb_poly, arb

from numeric.certain.memo import memo
from numeric.certain.scalars import Number

_NODES_A_BLOCK = 8


@memo(8)
def lognormal_transform(
    location: Number, spread: Number, angle: float, bits: int
) -> Callable[[acb], acb]:
    """The mean of exp(-s S), for s with an argument from 0 to pi/2 + ``angle``.

    The nodes multiply as the spread falls, so it fails for a law that is nearly constant.

    >>> lognormal_transform(arb(0), arb(1), 0.1, 40)(acb(1)).real.str(6, radius=False)
    '0.381756'
    """
    sigma, nats = float(spread), bits * math.log(2)
    strip = min(0.49 * (math.pi / 2 - angle), 3 * sigma)
    turn = angle + 1.001 * strip
    step = 2 * math.pi * strip / (nats + (turn + strip) ** 2 / (2 * sigma**2))
    count = math.ceil(math.sqrt(2 * nats * sigma**2 + turn**2) / step)

    def size(height: float) -> arb:
        return (arb(height) ** 2 / (2 * spread**2)).exp()

    error = 2 * size(1.001 * (turn + strip)) / (2 * arb.pi() * strip / step).expm1()
    error += size(turn) * (count * arb(step) / (spread * arb(2).sqrt())).erfc()
    error += size(turn) * arb(2) ** (4 - bits)  # the two shortcuts below
    slack = acb(arb(0, error.upper()), arb(0, error.upper()))

    scale = step / (spread * (2 * arb.pi()).sqrt())
    places = [acb(j * arb(step), -turn) for j in range(-count, count + 1)]
    weights = [scale * (-(place * place) / (2 * spread**2)).exp() for place in places]
    values = [(place + location).exp() for place in places]
    logs = [float(place.real + location) for place in places]
    series = _leading_series(weights, values, bits)

    def transform(s: acb) -> acb:
        # Where |s S| < 1 a Taylor series sums all nodes at once; where it is large they vanish.
        block = bisect_right(logs, -float(abs(s).upper().log()) - 1e-6) // _NODES_A_BLOCK
        total = series[block](s) + slack
        for j in range(block * _NODES_A_BLOCK, len(values)):
            exponent = s * values[j]
            if exponent.real > nats:
                break
            total += weights[j] * (-exponent).exp()
        return total

    return transform


def _leading_series(weights: list[acb], values: list[acb], bits: int) -> list[acb_poly]:
    """For each block, the Taylor polynomial in s of the sum over the nodes before it."""
    terms = next(n for n in range(2, bits + 2) if math.lgamma(n + 1) > bits * math.log(2))
    totals, found = [acb(0)] * terms, [acb_poly([])]
    for position, (term, value) in enumerate(zip(weights, values, strict=True), start=1):
        for order in range(terms):
            totals[order] += term
            term = term * value / -(order + 1)
        if position % _NODES_A_BLOCK == 0:
            found.append(acb_poly(totals))
    return found
