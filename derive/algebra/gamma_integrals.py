"""The incomplete gamma functions, and the integrals that reduce to them, as Erlang's do."""

from collections import defaultdict
from collections.abc import Callable

import sympy as sp

from derive.algebra.exponentials import terms_of
from derive.algebra.expressions import Computed, cases, new_index, ranged, rewrite, substitute
from derive.algebra.polynomials import Stuck, coefficients, leaves, normal
from numeric.certain import scalars
from numeric.certain.scalars import Number


class UpperGamma(Computed):
    """UpperGamma(a, x): the integral of t^(a - 1) exp(-t) from x to infinity."""

    name = "uppergamma"

    def enclose(self, value_of: Callable[..., Number]) -> Number:
        return scalars.upper_gamma(*map(value_of, self.args))


class LowerGamma(Computed):
    """LowerGamma(a, x): the same from 0 to x."""

    name = "lowergamma"

    def enclose(self, value_of: Callable[..., Number]) -> Number:
        return scalars.lower_gamma(*map(value_of, self.args))


def lower_series(order: sp.Expr, x: sp.Expr) -> sp.Expr:
    """LowerGamma(order, x)/x^order, which is entire in x."""
    k = new_index()
    series = ranged(sp.Sum, x**k / sp.factorial(order + k), k, 0, sp.oo)
    return sp.exp(-x) * sp.factorial(order - 1) * series


def through_gamma(integrand: sp.Expr, t: sp.Symbol, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """The integral of (a + b t)^p times polynomials and exponentials, for any real p.

    An integrand in exp(-r t), such as exp(-exp(-t)), is first written in that variable. Raises
    Stuck for anything else. See the NIST Digital Library of Mathematical Functions, section 8.2.

    >>> t, c = sp.Symbol("t", real=True), sp.Symbol("c", positive=True)
    >>> through_gamma((1 + t) ** c * sp.exp(-t), t, sp.S.Zero, sp.oo)
    E*UpperGamma(c + 1, 1)
    """
    u = sp.Dummy("u", positive=True)
    if (decay := _inner_decay(integrand, t)) is not None:
        start = sp.S.Zero if high is sp.oo else sp.exp(-decay * high)
        changed = _in_decay(integrand, t, decay, u) / (decay * u)
        return through_gamma(changed, u, start, sp.exp(-decay * low))
    base, power, rest = _power_apart(integrand, t)
    parts = coefficients(base, t)
    if parts is None or len(parts) != 2:
        raise Stuck
    offset, slope = parts
    if not (slope.is_positive or (slope.is_negative and high is not sp.oo)):
        raise Stuck
    ends = [end if end is sp.oo else normal(offset + slope * end) for end in (low, high)]
    first, last = ends if slope.is_positive else ends[::-1]
    terms = terms_of(substitute(rest, {t: (u - offset) / slope}) / abs(slope), u)
    # Parts that diverge at 0 could cancel, as those of (1 - exp(-u))/u do.
    if len({rate for *_, rate in terms}) > 1 and not (first.is_positive or (power + 1).is_positive):
        raise Stuck
    if not (first.is_nonnegative or (power.is_integer and power.is_nonnegative)):
        raise Stuck
    return sp.Add(*(c * _basic(power + k + 1, rate, first, last) for c, k, rate in terms))


def _basic(order: sp.Expr, rate: sp.Expr, first: sp.Expr, last: sp.Expr) -> sp.Expr:
    """The integral of u^(order - 1) exp(-rate u)."""
    if rate.is_positive:
        if first == 0:
            whole = cases([(sp.factorial(order - 1), order > 0)])
            return (whole if last is sp.oo else LowerGamma(order, rate * last)) / rate**order
        beyond = sp.S.Zero if last is sp.oo else UpperGamma(order, rate * last)
        return (UpperGamma(order, rate * first) - beyond) / rate**order
    if last is sp.oo or first != 0 or not last.is_positive:
        raise Stuck
    mean = 1 / order if rate == 0 else lower_series(order, rate * last)
    return cases([(last**order * mean, order > 0)])


def _power_apart(integrand: sp.Expr, t: sp.Symbol) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The one base whose power is no polynomial, its exponent, and the other factors."""
    powers: dict[sp.Expr, sp.Expr] = defaultdict(int)
    for factor in sp.Mul.make_args(integrand):
        base, exponent = factor.as_base_exp()
        powers[base] += exponent
    odd = [
        base
        for base, exponent in powers.items()
        if t in base.free_symbols and not (exponent.is_Integer and exponent >= 0)
    ]
    if len(odd) != 1 or t in powers[odd[0]].free_symbols:
        raise Stuck
    others = (base**exponent for base, exponent in powers.items() if base != odd[0])
    return odd[0], powers[odd[0]], sp.Mul(*others)


def _inner_decay(integrand: sp.Expr, t: sp.Symbol) -> sp.Expr | None:
    """The r of an exp(-r t) that stands in an exponent."""
    exponents = (node.args[0] for node in integrand.atoms(sp.exp))
    inner = {x for exponent in exponents for x in leaves(exponent) if isinstance(x, sp.exp)}
    rates = {-sp.diff(x.args[0], t) for x in inner if t in x.free_symbols}
    rate = rates.pop() if len(rates) == 1 else None
    return rate if rate is not None and rate.is_positive and t not in rate.free_symbols else None


def _in_decay(integrand: sp.Expr, t: sp.Symbol, decay: sp.Expr, u: sp.Symbol) -> sp.Expr:
    def in_u(node: sp.Basic) -> sp.Basic:
        parts = coefficients(node.args[0], t) if isinstance(node, sp.exp) else None
        if parts is None or len(parts) != 2:
            return node
        return sp.exp(parts[0]) * u ** normal(-parts[1] / decay)

    changed = rewrite(integrand, in_u)
    if t in changed.free_symbols:
        raise Stuck
    return changed
