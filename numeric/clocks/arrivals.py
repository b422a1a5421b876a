"""The law of the number of Poisson events within a random time."""

import math
from collections.abc import Sequence
from functools import singledispatch
from itertools import accumulate

import numpy as np
from flint import arb, arb_poly, arb_series, ctx, fmpq

from numeric.certain.memo import memo
from numeric.certain.scalars import Number, sign, working_precision
from numeric.errors import OutOfReach
from numeric.renewal import laws
from numeric.transforms.taylor import padded, series_of_length

_MOST_ATOMS_IN_BALLS, _MOST_TERMS_OF_A_MIXTURE = 20_000, 60_000_000


@memo(32)
def _remembered(law: laws.Law, rate: Number, count: int, bits: int) -> list[arb]:
    return _arrivals(law, arb(rate), count)


def arrivals(law: laws.Law, rate: Number, count: int) -> list[arb]:
    """a(k) = E[exp(-rate S) (rate S)^k/k!] for k below ``count``: the Taylor coefficients of S*(rate - rate z).

    Each law has a recurrence or a quadrature with a proved error. For more than 20,000 distinct
    measured values the sums are in doubles, and have about 11 digits.

    >>> [round(float(x), 6) for x in arrivals(laws.Gamma(fmpq(1), fmpq(1)), fmpq(1), 3)]
    [0.5, 0.25, 0.125]
    """
    return _remembered(law, rate, count if count == 1 else -(-count // 64) * 64, ctx.prec)[:count]


def transform_series(law: laws.Law, s: arb_series, count: int, order: int) -> arb_series:
    """That derivative of the transform, at a series that starts above 0."""
    first, *rest = padded(s, count)
    if sign(first) <= 0:
        raise OutOfReach("a transform has no series at 0")
    terms, inner = arrivals(law, first, count + order), [-x / first for x in rest]
    if order:
        terms = [-k * x / first for k, x in enumerate(terms)][1:]
    if all(x.is_zero() for x in inner[1:]):
        return arb_series([x * inner[0] ** k if k else x for k, x in enumerate(terms)])
    return arb_series(terms)(arb_series([0, *inner]))


def power_moment(law: laws.Law) -> tuple[arb, arb] | None:
    """For a heavy tail, some p in (0, 1] and E[S^(1 + p)]."""
    if isinstance(law, laws.Lognormal):
        return arb(1), arb(2 * law.location + 2 * law.spread**2).exp()
    if isinstance(law, laws.Pareto):
        order = arb(1).min(arb(law.shape - 1) * 3 / 4).lower()
        return order, law.shape * arb(law.scale) ** (1 + order) / (law.shape - 1 - order)
    return None


@singledispatch
def _arrivals(law: laws.Law, rate: arb, count: int) -> list[arb]:
    raise NotImplementedError


def _mixture(means: Sequence[arb], weights: Sequence[Number], count: int) -> list[arb]:
    """Of Poisson laws."""
    if len(means) * count > _MOST_TERMS_OF_A_MIXTURE:
        raise OutOfReach("too many events fall within one run of a clock")
    each = np.array(means, dtype=object)
    terms = np.array(
        [w * (-mean).exp() for mean, w in zip(means, weights, strict=True)], dtype=object
    )
    found, scale = [], arb(1)
    for k in range(1, count + 1):
        found.append(terms.sum() * scale)
        terms, scale = terms * each, scale / k
    return found


@_arrivals.register
def _of_atoms(law: laws.Atoms, rate: arb, count: int) -> list[arb]:
    return _mixture([rate * value for value, _ in law.atoms], [x for _, x in law.atoms], count)


@_arrivals.register
def _of_samples(law: laws.Empirical, rate: arb, count: int) -> list[arb]:
    if (atoms := law.atoms(_MOST_ATOMS_IN_BALLS)) is not None:
        return _of_atoms(atoms, rate, count)
    means = law.floats[law.floats > 0] * float(rate)
    logs, found = np.log(means), []
    unit = 2.0**-49 + 2 * float(rate.rad() / rate.lower())
    for k in range(count):
        terms = np.exp(k * logs - means - math.lgamma(k + 1))
        # The error of each exponent, and that of the sum.
        doubts = unit * (k * (abs(logs) + 1) + means + math.lgamma(k + 1) + 16)
        total = arb(terms.sum(), (terms * np.expm1(doubts)).sum() + 1e-290)
        found.append((total + (k == 0) * (law.floats.size - means.size)) / law.floats.size)
    return found


@_arrivals.register
def _of_gamma(law: laws.Gamma, rate: arb, count: int) -> list[arb]:
    share = rate / (rate + law.rate)
    first = (law.rate / (rate + law.rate)) ** law.shape
    return list(
        accumulate(range(1, count), lambda x, k: x * share * (law.shape + k - 1) / k, initial=first)
    )


@_arrivals.register
def _of_uniform(law: laws.Uniform, rate: arb, count: int) -> list[arb]:
    def beyond(end: Number) -> list[arb]:
        """The chances of more than k events by then, summed from above so that nothing cancels."""
        if sign(end) == 0:
            return [arb(0)] * count
        last = (rate * end).gamma_lower(count, regularized=1)
        return list(accumulate(_mixture([rate * end], [fmpq(1)], count)[:0:-1], initial=last))[::-1]

    width = rate * (law.high - law.low)
    return [(b - a) / width for a, b in zip(beyond(law.low), beyond(law.high), strict=True)]


@_arrivals.register
def _of_pareto(law: laws.Pareto, rate: arb, count: int) -> list[arb]:
    least = rate * law.scale
    chances = _mixture([least], [fmpq(1)], count)
    first = law.shape * least.expint(law.shape + 1)
    return list(
        accumulate(
            range(1, count),
            lambda x, k: ((k - 1 - law.shape) * x + law.shape * chances[k - 1]) / k,
            initial=first,
        )
    )


@_arrivals.register
def _of_lognormal(law: laws.Lognormal, rate: arb, count: int) -> list[arb]:
    """The trapezoidal rule in log(S). At height d, the Poisson chance is at most cos(d)^-k."""
    sigma, nats = float(law.spread), ctx.prec * math.log(2)
    strip = min(1.0, math.sqrt(nats / count), sigma * math.sqrt(nats))
    size = (arb(strip) ** 2 / (2 * law.spread**2)).exp() / arb(strip).cos() ** count
    step = arb(2 * math.pi * strip / (nats + float(size.log())))
    half = math.ceil(sigma * math.sqrt(2 * nats) / float(step))
    error = 2 * size / (2 * arb.pi() * strip / step).expm1()
    error += (half * step / (law.spread * arb(2).sqrt())).erfc()
    places = [j * step for j in range(-half, half + 1)]
    scale = step / (law.spread * (2 * arb.pi()).sqrt())
    weights = [scale * (-x * x / (2 * law.spread**2)).exp() for x in places]
    means = [rate * (x + law.location).exp() for x in places]
    return [x + arb(0, error.upper()) for x in _mixture(means, weights, count)]


@_arrivals.register
def _of_rational(law: laws.Rational, rate: arb, count: int) -> list[arb]:
    # Balls widen along the recurrence by about the sum of its coefficients.
    with working_precision(ctx.prec + 4 * count), series_of_length(count):
        s = arb_poly([rate, -rate])
        top, bottom = (arb_series(arb_poly(x)(s).coeffs()) for x in (law.top, law.bottom))
        return padded(top / bottom, count)


@_arrivals.register
def _of_trials(law: laws.NegativeBinomial, rate: arb, count: int) -> list[arb]:
    with working_precision(ctx.prec + 4 * count), series_of_length(count):
        each = arb_series([-rate, rate]).exp()
        return padded((law.chance * each / (1 - (1 - law.chance) * each)) ** law.successes, count)
