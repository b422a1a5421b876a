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
from derive.formulas.checks import Identity
from derive.formulas.derivation import Printed, Step
from derive.formulas.reading import Meanings, Reading, meaning_of
from derive.methods.renewal.equations import (
    NEVER_INSTANT,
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
    rho,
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
    def reading(self) -> Reading:
        return equations().reading.extended(
            cache(lambda: {name: self.written_out(name) for name in (delta, mu_star, gamma0)})
        )

    @cached_property
    def decay_step(self) -> Step:
        mass = integral_over(_TILTED, y, 0, sp.oo)
        return general_step(
            "The decay rate delta tilts the kernel into a probability density. The transforms have a pole at s = -delta.",
            [Equation(mass, sp.S.One), Equation(delta, DECAY)],
            "the integral is 1 at that root",
            needs=(STABLE,),
            reading=self.reading,
        )

    @cached_property
    def mean_step(self) -> Step:
        mean = integral_over(y * _TILTED, y, 0, sp.oo)
        return general_step(
            "The mean of that density comes from the slope of the service time's transform.",
            [Equation(mu_star, mean), Equation(mu_star, self.tilted_mean)],
            "it equals the integral",
            needs=(STABLE,),
            reading=self.reading,
        )

    @cached_property
    def residue_step(self) -> Step:
        limit = integral_over(sp.exp(delta * y) * rho * (1 - G_e(y)), y, 0, sp.oo) / mu_star
        return general_step(
            "For large x, the tail q(x) is gamma0*exp(-delta*x), where gamma0 is the residue at that pole.",
            [Equation(gamma0, limit), Equation(gamma0, self.residue(of_slope=False))],
            "it is the integral of the tilted forcing term, over the mean",
            _KEY_RENEWAL,
            (STABLE,),
            reading=self.reading,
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
        return self._relation.xreplace({self._rough: self._trial})

    @cached_property
    def _relation(self) -> sp.Expr:
        """H through the function that is approximated."""
        if self._of_slope:
            return 1 + integral_over(self._rough.func(y), y, 0, x)
        return sp.solve(equations().tail - q(x), H(x))[0].xreplace({q(x): self._rough})

    @property
    def body(self) -> sp.Expr:
        limit, quick, lasting = self.terms
        return sp.Add(limit, sp.Mul(-1, quick, sp.exp(-self.xi * x)), -lasting * sp.exp(-delta * x))

    def written_out(self, expr: sp.Expr) -> sp.Expr:
        for name in (self.xi, self.eta):
            expr = substitute(expr, {name: self.solved[name]})
        return asymptote().written_out(expr)

    @property
    def _rough(self) -> sp.Expr:
        return sequence("f_app" if self._of_slope else "q_app")(x)

    @cached_property
    def reading(self) -> Reading:
        @cache
        def meanings() -> Meanings:
            forms = {
                self.xi: self.xi,
                self.eta: self.eta,
                self._rough: self._trial,
                self.symbol: self._from_trial,
            }
            return {
                k: v
                for name, form in forms.items()
                for k, v in meaning_of(name, self.written_out(form)).items()
            }

        return asymptote().reading.extended(meanings)

    @property
    def _needs(self) -> tuple[Condition, ...]:
        return (STABLE,) if self.instant else (STABLE, NEVER_INSTANT)

    @cached_property
    def matching_step(self) -> Step:
        exact = dH(x) if self._of_slope else equations().tail
        name = "the derivative of H" if self._of_slope else "q"

        def identities(printed: Printed) -> list[Identity]:
            true = (substitute(exact, {x: 0}), integral_over(exact, x, 0, sp.oo))
            sides = zip((equation.left for equation in printed[1:3]), true, strict=True)
            return [Identity(*map(self.written_out, pair)) for pair in sides]

        return general_step(
            f"Approximate {name} by its asymptote and a second exponential. "
            "Matching the value at 0 and the area gives the two new constants.",
            [
                Equation(self._rough, self._trial),
                *self._conditions,
                *(Equation(*item) for item in self.solved.items()),
            ],
            f"the value and the area are those of {name}",
            argument=identities,
            needs=self._needs,
            reading=self.reading,
        )

    @cached_property
    def result_step(self) -> Step:
        way = "Integrating from H(0) = 1" if self._of_slope else "Solving the relation with q for H"
        return general_step(
            f"{way} gives the approximation.",
            [Equation(self.symbol, self._relation), Equation(self.symbol, self.body)],
            "the two forms are equal",
            needs=self._needs,
            reading=self.reading,
        )


@cache
def matching(number: int, instant: bool) -> Matching:
    return Matching(number, instant)
