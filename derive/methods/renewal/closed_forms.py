"""Inverts the transform of H for the laws that allow it."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache

import sympy as sp

from derive.algebra.expressions import BOUND, cases, new_index, substitute, sum_over
from derive.algebra.implicit import Residues
from derive.algebra.polynomials import Stuck, coefficients, normal, numerator_and_denominator
from derive.algebra.telescoping import value
from derive.algebra.tidy import factored, oriented_factors, simplest
from derive.laws.discrete import Atoms
from derive.laws.law import Law
from derive.methods.renewal.names import ROOTS, G_star, rho, s, x
from derive.methods.renewal.transforms import kernel

# The arrival rate, which stays apart from lam in case the law mentions that.
RATE = sp.Dummy("lam", positive=True)
INDEX = new_index("k")
_MOST_SYMBOLS_EXPANDED = 8


@dataclass(frozen=True)
class Radicals:
    """H for at most two poles besides 0. Those are minus ``decays``, which ``roots`` may name."""

    limit: sp.Expr
    weights: tuple[sp.Expr, ...]
    decays: tuple[sp.Expr, ...]
    at_full_load: sp.Expr
    roots: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)

    @property
    def shortfall(self) -> sp.Expr:
        pairs = zip(self.weights, self.decays, strict=True)
        return sp.Add(*(weight * sp.exp(sp.Mul(-1, decay, x)) for weight, decay in pairs))

    @property
    def body(self) -> sp.Expr:
        return cases([(self.limit - self.shortfall, sp.Ne(rho, 1)), (self.at_full_load, sp.true)])


@dataclass(frozen=True)
class Delayed:
    """H for one service time: term k starts after k of them."""

    term: sp.Expr
    delay: sp.Expr

    @property
    def body(self) -> sp.Expr:
        return sum_over(self.term, INDEX, 0, sp.floor(x / self.delay))


@dataclass(frozen=True)
class OverPoles:
    transform: sp.Expr

    @property
    def body(self) -> sp.Expr:
        return Residues(substitute(self.transform, {s: BOUND}), x)


ClosedForm = Radicals | Delayed | OverPoles


@lru_cache(maxsize=64)
def closed_form(law: Law) -> ClosedForm | None:
    if not (law.is_rational or (isinstance(law, Atoms) and len(law.atoms) == 1)):
        return None
    reciprocal = kernel(RATE, s).xreplace({G_star(s): law.transform(s)})
    if isinstance(law, Atoms):
        return _delayed(reciprocal, law.atoms[0][0])
    if len(law.symbols) <= _MOST_SYMBOLS_EXPANDED:
        with suppress(Stuck):
            top, bottom = (coefficients(p, s) for p in numerator_and_denominator(s / reciprocal))
            if top is not None and bottom is not None and len(bottom) <= 3:
                above, below = (
                    [factored(part / bottom[-1]) for part in side] for side in (top, bottom)
                )
                return _radicals(above, below, law.moment(1))
    return OverPoles(1 / reciprocal)


def _residue(top: sp.Expr, poles: list[sp.Expr], pole: sp.Expr) -> sp.Expr:
    """Of top exp(s x) over the product of s - each of ``poles``."""
    order = poles.count(pole) - 1
    rest = top * sp.exp(s * x) / sp.Mul(*(s - other for other in poles if other != pole))
    return substitute(sp.diff(rest, s, order), {s: pole}) / sp.factorial(order)


def _radicals(top: list[sp.Expr], bottom: list[sp.Expr], mean: sp.Expr) -> Radicals:
    def tidy(expr: sp.Expr) -> sp.Expr:
        forms = (factored(substitute(expr, {RATE: rho / mean})), factored(expr))
        return simplest(forms)

    numerator, roots = factored(value(top, s)), {}
    if len(bottom) == 2:
        decays: tuple[sp.Expr, ...] = (bottom[0],)
    else:
        decays = ROOTS
        radical = _square_root(bottom[1] ** 2 - 4 * bottom[0])
        roots = {
            name: (bottom[1] + side * radical) / 2
            for name, side in zip(ROOTS, (-1, 1), strict=True)
        }
    poles = [sp.S.Zero, *(-decay for decay in decays)]
    weights = [-substitute(_residue(numerator, poles, pole), {x: 0}) for pole in poles[1:]]

    # At rho = 1 the first pole joins the one at 0.
    merged = [
        sp.S.Zero,
        sp.S.Zero,
        *(-factored(substitute(p, {RATE: 1 / mean})) for p in bottom[1:-1]),
    ]
    line = coefficients(_residue(numerator, merged, sp.S.Zero), x) or []
    critical = sp.Add(
        *(factored(part) * x**power for power, part in enumerate(line)),
        *(factored(_residue(numerator, merged, pole)) for pole in merged[2:]),
    )
    return Radicals(tidy(top[0] / bottom[0]), tuple(map(tidy, weights)), decays, critical, roots)


def _square_root(radicand: sp.Expr) -> sp.Expr:
    """With the squares of positive factors taken out."""
    constant, found = oriented_factors(radicand)
    outside = sp.Mul(
        *(base ** (times // 2) for base, times in found if base.is_positive and times % 2 == 0)
    )
    inside = sp.Mul(constant, *(base**times for base, times in found)) / outside**2
    return outside * sp.sqrt(normal(inside))


def _delayed(reciprocal: sp.Expr, delay: sp.Expr) -> Delayed:
    """Expands the transform in powers of exp(-s delay). Each has one pole, and shifts x."""
    lag = sp.Dummy()
    prompt, late = coefficients(reciprocal.xreplace({sp.exp(-s * delay): lag}), lag) or []
    pole, since = s - prompt, x - INDEX * delay
    power = (late * (INDEX * delay - x)) ** INDEX / sp.factorial(INDEX)
    return Delayed(power * sp.exp(pole * since), delay)
