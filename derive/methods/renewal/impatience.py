"""The work in a queue that only those join who would wait at most K."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import sympy as sp

from derive.algebra.expressions import cases, integral_over, substitute
from derive.algebra.tidy import factored
from derive.domains.parameters import Parameter, measure, positive, sequence
from derive.formulas.derivation import Printed, Step
from derive.formulas.quantity import Quantity, parts_of
from derive.formulas.reading import Meanings, Reading, meaning_of
from derive.methods.definitions import PASTA
from derive.methods.renewal import names
from derive.methods.renewal.equations import (
    ANY_LAW,
    LEVEL_CROSSING,
    LOAD,
    equations,
    general_step,
    inverse_through_h,
    written_out,
)
from derive.methods.renewal.names import E_S, G, H, K, dH, lam, rho, u, x, y
from derive.methods.renewal.solution import Renewal
from derive.methods.renewal.transforms import laplace, mass_above
from derive.notation.display import Equation
from derive.proving.prover import prove_zero

P0, P_loss, E_B = map(measure, ("P0", "P_loss", "E_B"))
F, _f, _f_above = map(sequence, ("F", "f", "f_K"))
PATIENCE = Parameter(K, "patience", "2")

_BEYOND = positive("_y")
_REGENERATION = "the renewal-reward theorem, as the queue starts afresh whenever it empties"


def _crossings(level: sp.Expr, density: sp.Expr, end: sp.Expr) -> sp.Expr:
    """The rate of jumps over ``level``, from 0 and from the levels u up to ``end``."""
    return lam * P0 * (1 - G(level)) + lam * integral_over((1 - G(level - u)) * density, u, 0, end)


def _shown(expr: sp.Expr) -> sp.Expr:
    return substitute(expr, {names.renewal_density: sp.Lambda((y, u), dH(u)), E_S: rho / lam})


class Balance:
    """The results for every service law."""

    @cached_property
    def above(self) -> sp.Expr:
        """The chance of more work than K, over P0."""
        return substitute(inverse_through_h(laplace(mass_above(lam, x, sp.S.Zero), x)), {x: K})

    @cached_property
    def empty(self) -> sp.Expr:
        return factored(1 / (H(K) + self.above))

    @cached_property
    def busy_period(self) -> sp.Expr:
        idle = 1 / lam
        return factored(substitute(sp.solve(idle / (idle + E_B) - self.empty, E_B)[0], {rho: LOAD}))

    @cached_property
    def reading(self) -> Reading:
        @cache
        def meanings() -> Meanings:
            forms = {
                P0: P0,
                P_loss: P0 * self.above,
                E_B: self.busy_period,
                _f(x): P0 * dH(x),
                _f_above(x): _crossings(x, P0 * dH(u), K),
                F(x): cases(
                    [(P0 * H(x), x <= K), (1 - P0 * names.overshoot(lam, K, x - K), sp.true)]
                ),
            }
            written = {
                name: written_out(substitute(form, {P0: self.empty}))
                for name, form in forms.items()
            }
            return {
                k: v for name, form in written.items() for k, v in meaning_of(name, form).items()
            }

        return equations().reading.extended(meanings)

    def _step(
        self,
        sentence: str,
        shown: list[Equation],
        checked_by: str,
        cites: str = "",
        *,
        argument: Callable[[Printed], list[Equation]] = lambda _: [],
        spelling: Callable[[sp.Basic], sp.Basic] = lambda node: node,
    ) -> Step:
        """``argument`` gives further equations that must hold, from those printed."""
        reading = replace(
            self.reading, variables=(*self.reading.variables, Parameter(_BEYOND)), spelling=spelling
        )
        return general_step(
            sentence,
            shown,
            checked_by,
            cites,
            reading=reading,
            argument=lambda printed: reading.checks(argument(printed), ANY_LAW),
        )

    @cached_property
    def below_step(self) -> Step:
        return self._step(
            "The work falls through a level x as often as arrivals lift it over x, and only those "
            "who find at most K add work. Up to K, the density f thus obeys the equation of H's derivative.",
            [
                Equation(_f(x), _crossings(x, _f(u), x), x <= K),
                Equation(_f(x), P0 * dH(x), x <= K),
                Equation(F(x), P0 * H(x), x <= K),
            ],
            "its density balances the crossings",
            LEVEL_CROSSING,
        )

    @cached_property
    def above_step(self) -> Step:
        def risen(printed: Printed) -> list[Equation]:
            density, whole = (equation.right for equation in printed)
            gained = integral_over(substitute(density, {x: K + y}), y, 0, _BEYOND)
            return [Equation(substitute(whole, {x: K + _BEYOND}), P0 * H(K) + gained)]

        return self._step(
            "Above K, the crossings start from levels up to K. "
            "Integrating their density f_K from x upwards gives the rest of the distribution.",
            [
                Equation(_f_above(x), _crossings(x, P0 * dH(u), K), x > K),
                Equation(F(x), 1 - P0 * _shown(mass_above(lam, K, x - K)), x > K),
            ],
            "it is F(K) plus the integral of the density",
            argument=risen,
            spelling=lambda node: K + _BEYOND if node == x else node,
        )

    @cached_property
    def empty_step(self) -> Step:
        mass = _shown(mass_above(lam, K, sp.S.Zero))
        return self._step(
            "The chance of more work than K is P0 times a convolution, which the transform turns "
            "into H. The whole distribution has mass 1.",
            [
                Equation(mass, self.above),
                Equation(P0 * H(K) + P0 * self.above, sp.S.One),
                Equation(P0, self.empty),
            ],
            "the masses below and above K add up to 1",
        )

    @cached_property
    def loss_step(self) -> Step:
        return self._step(
            "An arrival is lost if it finds more work than K.",
            [Equation(P_loss, P0 * self.above)],
            "the work admitted is the work done",
            PASTA,
            argument=lambda printed: [Equation(rho * (1 - printed[0].right), 1 - P0)],
        )

    @cached_property
    def busy_step(self) -> Step:
        return self._step(
            "Idle periods, of mean 1/lam, alternate with busy ones, and take the share P0 of the time.",
            [Equation(P0, 1 / (1 + lam * E_B)), Equation(E_B, self.busy_period)],
            "it gives that share",
            _REGENERATION,
        )


@cache
def balance() -> Balance:
    return Balance()


class Impatience:
    def __init__(self, solution: Renewal) -> None:
        self._solution, self._general = solution, balance()
        self._top = solution.height_at(K)

    def _quantity(
        self, symbol: sp.Expr, body: sp.Expr, steps: tuple[Step, ...], *parts: Quantity
    ) -> Quantity:
        return Quantity(
            symbol, body, parts_of(body, [*parts, self._top, self._solution.load]), steps
        )

    @cached_property
    def empty(self) -> Quantity:
        steps = (equations().slope_step, self._general.below_step, self._general.empty_step)
        return self._quantity(P0, self._general.empty, steps)

    @cached_property
    def loss(self) -> Quantity:
        return self._quantity(
            P_loss, P0 * self._general.above, (self._general.loss_step,), self.empty
        )

    @cached_property
    def busy_period(self) -> Quantity:
        steps = (*self.empty.all_steps, self._general.busy_step)
        return self._quantity(E_B, self._general.busy_period, steps)

    @cached_property
    def _memoryless_tail(self) -> sp.Expr | None:
        """What is left of a service time beyond x - K, if that does not depend on its age."""
        law = self._solution.law
        if law is None or not law.is_rational:
            return None
        gap = law.equilibrium_tail(y + u) - law.equilibrium_tail(y) * law.equilibrium_tail(u)
        return law.equilibrium_tail(x - K) if prove_zero(gap, []) else None

    @cached_property
    def distribution(self) -> Quantity:
        def whole(beyond: sp.Expr) -> sp.Expr:
            return cases([(P0 * H(x), x <= K), (1 - beyond, sp.true)])

        parts = (self.empty, self._solution.height, self._solution.load)
        steps = (self._general.above_step,)
        definition = whole(P0 * _shown(mass_above(lam, K, x - K)))
        numbers = whole(P0 * names.overshoot(lam, K, x - K))
        if self._memoryless_tail is None:
            return Quantity(F(x), numbers, parts, steps, definition=definition)
        body = whole(P_loss * self._memoryless_tail)
        general = Quantity(F(x), whole(P0 * mass_above(lam, K, x - K)), parts)
        last = Step(
            "For this law, what is left of a service above K does not depend on where it started.",
            (Equation(F(x), body),),
            self._solution.shaped,
            checked_by="it equals the integral",
            _reading=self._solution.reading(lambda: self.loss, lambda: general),
        )
        return self._quantity(F(x), body, (*steps, last), self.loss, *parts)
