"""The renewal equations and what follows from them for every service law, with checked steps."""

from collections.abc import Callable, Iterable
from functools import cache, cached_property

import sympy as sp

from derive.algebra.expressions import integral_over, new_index, substitute, sum_over
from derive.algebra.polynomials import coefficients
from derive.algebra.tidy import factored
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter, sequence, stability_condition
from derive.formulas.derivation import Printed, Step
from derive.formulas.reading import Check, Meanings, Reading, meaning_of
from derive.methods.renewal.names import (
    E_S,
    G,
    G_e,
    G_star,
    H,
    H_inf,
    H_star,
    K,
    Wq,
    dH,
    lam,
    q,
    renewal,
    renewal_density,
    rho,
    s,
    u,
    x,
    y,
)
from derive.methods.renewal.reading import RenewalReading
from derive.methods.renewal.service import SERVICE
from derive.methods.renewal.transforms import at_zero, kernel, laplace
from derive.notation.display import Equation

LOAD = lam * E_S
STABLE = stability_condition(LOAD < 1)
NEVER_INSTANT = Condition(sp.Eq(G(0), 0), goes_without_saying=True)
LEVEL_CROSSING = "the balance of level crossings in the steady state, and that Poisson arrivals see time averages"
ANY_LAW = Domain((Parameter(lam, example="1/2"), *SERVICE))
POINT = (Parameter(x, example="1"),)
SERIES = sum_over(rho ** (_n := new_index("n")) * sequence("G_e_conv")(_n, x), _n, 0, sp.oo)

_DENSITY = lam * (1 - G(y))  # of rho G_e


def written_out(expr: sp.Expr) -> sp.Expr:
    """In the service law alone."""
    functions = {H: sp.Lambda(u, renewal(lam, u)), dH: sp.Lambda(u, renewal_density(lam, u))}
    return substitute(expr, {rho: LOAD, **functions})


def in_load(expr: sp.Expr) -> sp.Expr:
    return factored(substitute(expr, {E_S: rho / lam}))


def general_step(
    sentence: str,
    shown: Iterable[Equation],
    checked_by: str = "",
    cites: str = "",
    needs: tuple[Condition, ...] = (),
    *,
    reading: Reading | None = None,
    argument: Callable[[Printed], Iterable[Check]] | None = None,
) -> Step:
    """A step that holds for every service law."""
    domain = ANY_LAW.extended(conditions=needs)
    return Step(
        sentence, tuple(shown), domain, argument, checked_by, cites, reading or equations().reading
    )


def _renewed(forcing: sp.Expr, function: sp.Expr) -> sp.Expr:
    """The right side of the renewal equation for a function of x."""
    return forcing + integral_over(substitute(function, {x: x - y}) * _DENSITY, y, 0, x)


def _solution(forcing: sp.Expr) -> sp.Expr:
    """The transform of the function that solves it."""
    return factored(laplace(written_out(forcing), x) / (1 - laplace(_DENSITY, y)))


def inverse_through_h(transform: sp.Expr) -> sp.Expr:
    """The function of x with this transform, if that is a constant plus multiples of H and H'."""
    own = sp.Dummy()
    law = sp.solve(kernel(lam, s).xreplace({G_star(s): u}) * own - 1, u)[0]
    rest, factor = coefficients(transform.xreplace({G_star(s): law}), own) or []
    height, slope = [*(coefficients(factor, s) or []), sp.S.Zero][:2]
    return in_load((rest + slope) * s) - in_load(-height) * H(x) + in_load(slope) * dH(x)


class Equations:
    """The forcing term of each function, and the steps that solve its equation."""

    _TAIL, _SLOPE = rho * (1 - G_e(x)), lam * (1 - G(x))

    @cached_property
    def reading(self) -> Reading:
        @cache
        def meanings() -> Meanings:
            forms = {
                H(x): H(x),
                dH(x): dH(x),
                q(x): self.tail,
                Wq: self.mean_wait,
                H_inf: self.limit,
                rho: rho,
                H_star(s): s / kernel(lam, s),
            }
            return {
                k: v
                for name, form in forms.items()
                for k, v in meaning_of(name, written_out(form)).items()
            }

        def spelling(node: sp.Basic) -> sp.Basic:
            return H(x) if node == SERIES else node

        variables = (*POINT, Parameter(s), Parameter(K, example="2"))
        return RenewalReading(meanings, variables, kernel(lam, s) > 0, spelling)

    @cached_property
    def stieltjes(self) -> sp.Expr:
        return s / sp.expand(1 / _solution(sp.S.One))

    @cached_property
    def opening(self) -> tuple[Step, ...]:
        equilibrium = integral_over(1 - G(y), y, 0, x) / E_S
        definition = general_step(
            "Service times have the distribution function G, and G_e is its equilibrium law. "
            "H adds up the convolution powers of that law, each weighted by a power of the load.",
            [Equation(rho, LOAD), Equation(G_e(x), equilibrium), Equation(H(x), SERIES)],
        )
        equation = general_step(
            "Splitting off the first term gives a renewal equation. "
            "Its convolution becomes a product in the Laplace-Stieltjes transform.",
            [Equation(H(x), _renewed(sp.S.One, H(x))), Equation(H_star(s), self.stieltjes)],
            "the function with this transform satisfies the equation",
        )
        return definition, equation

    @cached_property
    def tail(self) -> sp.Expr:
        return inverse_through_h(_solution(self._TAIL))

    @cached_property
    def tail_step(self) -> Step:
        return general_step(
            "The chance that a customer waits longer than x obeys a renewal equation with the same "
            "kernel, so its transform is written through that of H.",
            [Equation(q(x), _renewed(self._TAIL, q(x))), Equation(q(x), self.tail)],
            "it satisfies the equation",
            LEVEL_CROSSING,
            (STABLE,),
        )

    @cached_property
    def slope(self) -> sp.Expr:
        return inverse_through_h(_solution(self._SLOPE))

    @cached_property
    def slope_step(self) -> Step:
        return general_step(
            "With the kernel itself as its forcing term, the equation is solved by the derivative of H.",
            [Equation(self.slope, _renewed(self._SLOPE, dH(x)))],
            "it satisfies the equation",
        )

    @cached_property
    def mean_wait(self) -> sp.Expr:
        return in_load(at_zero(_solution(self._TAIL)))

    @cached_property
    def mean_wait_step(self) -> Step:
        area = integral_over(q(x), x, 0, sp.oo)
        return general_step(
            "The mean wait is the area under that tail: the limit of its transform at 0. "
            "This is the Pollaczek–Khinchine formula.",
            [Equation(Wq, area), Equation(Wq, self.mean_wait)],
            "it equals the integral",
            needs=(STABLE,),
        )

    @cached_property
    def limit(self) -> sp.Expr:
        return in_load(at_zero(self.stieltjes))

    @cached_property
    def limit_step(self) -> Step:
        risen = 1 + integral_over(dH(x), x, 0, sp.oo)
        return general_step(
            "H rises to the limit of its Laplace-Stieltjes transform at 0.",
            [Equation(H_inf, risen), Equation(H_inf, self.limit)],
            "it is H(0) plus the integral of the derivative",
            needs=(STABLE,),
        )

    def start_and_area(self, of_slope: bool) -> tuple[sp.Expr, sp.Expr]:
        """For q or for H': its value at 0, where the convolution is empty, and its integral."""
        forcing = self._SLOPE if of_slope else self._TAIL
        start = substitute(forcing, {x: 0}).xreplace({G_e(0): 0})
        return start, in_load(at_zero(_solution(forcing))) if of_slope else Wq

    def transform(self, of_slope: bool) -> sp.Expr:
        return _solution(self._SLOPE if of_slope else self._TAIL)


@cache
def equations() -> Equations:
    return Equations()
