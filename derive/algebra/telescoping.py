"""Reduces a polynomial times a hypergeometric term modulo the terms that telescope.

If T(k+1) v(k) = T(k) u(k), then for any polynomial q the term (q(k+1) u(k) - q(k) v(k-1)) T(k) is
the forward difference of q(k) v(k-1) T(k). This is the polynomial step of Gosper's algorithm,
keeping the remainder as in the Abramov-Petkovsek reduction.
"""

from itertools import zip_longest

import sympy as sp

from derive.algebra.facts import Facts
from derive.algebra.polynomials import Stuck, coefficients, normal

Coefficients = list[sp.Expr]

_K = sp.Dummy("k", integer=True)
_HIGHEST_DEGREE = 60


def value(polynomial: Coefficients, point: sp.Expr) -> sp.Expr:
    return sp.Add(*(coefficient * point**degree for degree, coefficient in enumerate(polynomial)))


def reduced(
    polynomial: Coefficients, up: Coefficients, down: Coefficients, facts: Facts
) -> tuple[Coefficients, Coefficients]:
    """Returns q, and the remainder that does not telescope. It divides by nothing that may be 0."""
    if len(polynomial) > _HIGHEST_DEGREE:
        raise Stuck
    leads_cancel = len(up) == len(down) and normal(up[-1] - down[-1]) == 0
    gain = max(len(up), len(down)) - 1 - leads_cancel
    remainder = list(polynomial)
    certificate = [sp.S.Zero] * max(len(polynomial) - gain, 0)
    for degree in reversed(range(max(gain, 0), len(polynomial))):
        power = degree - gain
        image = coefficients(
            (_K + 1) ** power * value(up, _K) - _K**power * value(down, _K - 1), _K
        )
        if image is not None and len(image) == degree + 1 and facts.is_nonzero(image[-1]):
            certificate[power] = normal(remainder[degree] / image[-1])
            pairs = zip_longest(remainder, image, fillvalue=sp.S.Zero)
            remainder = [normal(have - certificate[power] * take) for have, take in pairs]
    return certificate, remainder


def polynomial_sum(polynomial: Coefficients, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    certificate, _ = reduced(polynomial, [sp.S.One], [sp.S.One], Facts())
    return value(certificate, high + 1) - value(certificate, low)
