"""Approximations of H by two exponentials, for every service law, with checked steps.

The slower one is the exact asymptote. The other makes q, or else H', right at 0 and in its area.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import sympy as sp

from derive.algebra.expressions import BOUND, integral_over, substitute
from derive.algebra.implicit import Root
from derive.algebra.integrals import elementary
from derive.algebra.tidy import factored
from derive.domains.parameters import Condition, measure, positive, sequence
from derive.formulas.derivation import Identity, Step
from derive.methods.renewal.equations import (
    LOAD,
    NEVER_INSTANT,
    POINT,
    STABLE,
    equations,
    general_step,
    in_load,
    written_out,
)
from derive.methods.renewal.names import (
    G,
    G_e,
    G_star,
    H,
    Wq,
    delta,
    dG_star,
    dH,
    gamma0,
    lam,
    mu_star,
    q,
    s,
    x,
    y,
)
from derive.methods.renewal.transforms import derivative, kernel, without_integrals
from derive.notation.display import Equation

DECAY = Root(lam * (G_star(-BOUND) - 1) - BOUND, 0, sp.oo)
_KEY_RENEWAL = (
    "the key renewal theorem, for the kernel tilted by delta, which has a density and a finite mean"
)
_TILTED = lam * sp.exp(delta * y) * (1 - G(y))


class Asymptote:
    """The pole of the transforms that lies nearest to 0, and their residues there."""

    @cached_property
    def tilted_mean(self) -> sp.Expr:
        mean = without_integrals(integral_over(y * _TILTED, y, 0, sp.oo))
        return factored(mean.xreplace({G_star(-delta): 1 + delta / lam}))

    def residue(self, of_slope: bool) -> sp.Expr:
        numerator = factored(equations().transform(of_slope) * kernel(lam, s))
        at_pole = numerator / derivative(kernel(lam, s))
        slope = sp.solve(self.tilted_mean - mu_star, dG_star(-delta))[0]
        known = {G_star(s): 1 + delta / lam, dG_star(s): slope}
        return in_load(substitute(at_pole.xreplace(known), {s: -delta}))

    def written_out(self, expr: sp.Expr) -> sp.Expr:
        expr = substitute(expr, {gamma0: self.residue(of_slope=False), Wq: equations().mean_wait})
        return written_out(
            substitute(substitute(expr, {mu_star: self.tilted_mean}), {delta: DECAY})
        )

    @cached_property
    def decay_step(self) -> Step:
        mass = integral_over(_TILTED, y, 0, sp.oo)
        return general_step(
            "The decay rate delta tilts the kernel into a probability density. The transforms have a pole at minus delta.",
            [Equation(mass, sp.S.One), Equation(delta, DECAY)],
            lambda: [Identity(self.written_out(mass), sp.S.One)],
            "the integral is 1 at that root",
            needs=(STABLE,),
        )

    @cached_property
    def mean_step(self) -> Step:
        mean = integral_over(y * _TILTED, y, 0, sp.oo)
        return general_step(
            "The mean of that density comes from the slope of the service time's transform.",
            [Equation(mu_star, mean), Equation(mu_star, self.tilted_mean)],
            lambda: [Identity(self.written_out(mu_star), self.written_out(mean))],
            "it equals the integral",
            needs=(STABLE,),
        )

    @cached_property
    def residue_step(self) -> Step:
        def identities() -> list[Identity]:
            tail = LOAD * (1 - G_e(y))
            limit = integral_over(sp.exp(delta * y) * tail, y, 0, sp.oo) / mu_star
            return [Identity(self.written_out(gamma0), self.written_out(limit))]

        return general_step(
            "For large x, the tail q is gamma0 times exp(-delta x), where gamma0 is the residue at that pole.",
            [Equation(gamma0, self.residue(of_slope=False))],
            identities,
            "it is the integral of the tilted forcing term, over the mean",
            _KEY_RENEWAL,
            (STABLE,),
        )


@cache
def asymptote() -> Asymptote:
    return Asymptote()


@dataclass(frozen=True)
class Matching:
    """Approximation ``number`` 1 is of q, and 2 of H'. ``instant`` allows service times of 0."""

    number: int
    instant: bool

    @property
    def eta(self) -> sp.Symbol:
        return measure(f"eta{self.number}")

    @property
    def xi(self) -> sp.Symbol:
        return measure(f"xi{self.number}")

    @property
    def symbol(self) -> sp.Expr:
        return sequence(f"H_app{self.number}")(x)

    @property
    def _of_slope(self) -> bool:
        return self.number == 2

    @cached_property
    def _trial(self) -> sp.Expr:
        slow = asymptote().residue(of_slope=True) if self._of_slope else gamma0
        return self.eta * sp.exp(-self.xi * x) + slow * sp.exp(-delta * x)

    def _integral(self, end: sp.Expr) -> sp.Expr:
        rates = {self.xi: positive("_fast"), delta: positive("_slow")}
        area = elementary(substitute(self._trial, {**rates, x: y}), y, sp.S.Zero, end)
        return substitute(area, {stand_in: rate for rate, stand_in in rates.items()})

    @cached_property
    def _conditions(self) -> list[Equation]:
        start, area = equations().start_and_area(self._of_slope)
        start = start if self.instant else start.xreplace({G(0): 0})
        return [
            Equation(substitute(self._trial, {x: 0}), start),
            Equation(self._integral(sp.oo), area),
        ]

    @cached_property
    def solved(self) -> dict[sp.Symbol, sp.Expr]:
        start, area = self._conditions
        share = area.right - (area.left - self.eta / self.xi)
        return {self.eta: start.right - (start.left - self.eta), self.xi: self.eta / share}

    @cached_property
    def terms(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """H_app is the first, less the second times exp(-xi x) and the third times exp(-delta x)."""
        fast, slow = sp.Dummy(), sp.Dummy()
        rough = self._from_trial.xreplace({sp.exp(-self.xi * x): fast, sp.exp(-delta * x): slow})
        parts = [rough.xreplace({fast: 0, slow: 0}), -sp.diff(rough, fast), -sp.diff(rough, slow)]
        for name, value in (
            (self.xi, self.solved[self.xi]),
            (self.eta, self.solved[self.eta]),
            (gamma0, asymptote().residue(False)),
        ):
            parts = [substitute(part, {name: value}) for part in parts]
        limit, quick, lasting = map(factored, parts)
        return limit, factored(quick + lasting) - lasting, lasting

    @property
    def _from_trial(self) -> sp.Expr:
        if self._of_slope:
            return 1 + self._integral(x)
        return sp.solve(equations().tail - q(x), H(x))[0].xreplace({q(x): self._trial})

    @property
    def body(self) -> sp.Expr:
        limit, quick, lasting = self.terms
        return sp.Add(limit, sp.Mul(-1, quick, sp.exp(-self.xi * x)), -lasting * sp.exp(-delta * x))

    def written_out(self, expr: sp.Expr) -> sp.Expr:
        for name in (self.xi, self.eta):
            expr = substitute(expr, {name: self.solved[name]})
        return asymptote().written_out(expr)

    @property
    def _needs(self) -> tuple[Condition, ...]:
        return (STABLE,) if self.instant else (STABLE, NEVER_INSTANT)

    @cached_property
    def matching_step(self) -> Step:
        exact = dH(x) if self._of_slope else equations().tail
        name = "the derivative of H" if self._of_slope else "q"

        def identities() -> list[Identity]:
            sides = [
                (substitute(self._trial, {x: 0}), substitute(exact, {x: 0})),
                (self._integral(sp.oo), integral_over(exact, x, 0, sp.oo)),
            ]
            return [Identity(*map(self.written_out, pair)) for pair in sides]

        return general_step(
            f"Approximate {name} by its asymptote and a second exponential. "
            "Matching the value at 0 and the area gives the two new constants.",
            [
                Equation(sequence("f_app" if self._of_slope else "q_app")(x), self._trial),
                *self._conditions,
                *(Equation(*item) for item in self.solved.items()),
            ],
            identities,
            f"the value and the area are those of {name}",
            needs=self._needs,
        )

    @cached_property
    def result_step(self) -> Step:
        way = "Integrating from H(0) = 1" if self._of_slope else "Solving the relation with q for H"
        return general_step(
            f"{way} gives the approximation.",
            [Equation(self.symbol, self.body)],
            lambda: [
                Identity(
                    self.written_out(self.body), self.written_out(self._from_trial), variables=POINT
                )
            ],
            "the two forms are equal",
            needs=self._needs,
        )


@cache
def matching(number: int, instant: bool) -> Matching:
    return Matching(number, instant)
