"""The two approximations for the service law in hand: when they exist, and how far off they are."""

from dataclasses import replace
from functools import cached_property, partial

import sympy as sp

from derive.algebra.expressions import BOUND, substitute
from derive.algebra.implicit import Root
from derive.algebra.tidy import factored, without_leading_minus
from derive.base.errors import DomainError
from derive.domains.parameters import Condition, measure, positive
from derive.formulas.derivation import Step
from derive.formulas.quantity import Quantity, parts_of
from derive.formulas.reading import Reading
from derive.methods.renewal import names
from derive.methods.renewal.closed_forms import Radicals
from derive.methods.renewal.equations import STABLE, equations
from derive.methods.renewal.matching import DECAY, Matching, asymptote, matching
from derive.methods.renewal.names import E_S, E_S2, G, H, delta, gamma0, lam, mu_star, x
from derive.methods.renewal.solution import Renewal
from derive.notation.display import Equation
from derive.notation.printer import Largest, PlaceOfLargest
from derive.proving.prover import prove_zero


class Asymptotics:
    """The constants that both approximations share."""

    def __init__(self, solution: Renewal) -> None:
        self.solution, self.law = solution, solution.law
        self.stable = solution.shaped.extended(conditions=[STABLE])
        self.radicals = solution.form if isinstance(solution.form, Radicals) else None
        self._known: list[Quantity] = [solution.load, *solution.roots]

    def quantity(
        self, symbol: sp.Expr, body: sp.Expr, steps: tuple[Step, ...], *parts: Quantity
    ) -> Quantity:
        body = without_leading_minus(self.solution.with_law(body))
        earlier = (step for part in parts for step in part.all_steps)
        return Quantity(
            symbol,
            body,
            parts_of(body, [*parts, *self._known]),
            (*earlier, *steps),
            conditions=(STABLE,),
        )

    def simplified(self, quantity: Quantity, value: sp.Expr, sentence: str) -> Quantity:
        short = self.quantity(quantity.symbol, value, ())
        step = Step(
            sentence,
            (Equation(short.symbol, short.body),),
            self.stable,
            checked_by="the two forms are equal",
            _reading=self.solution.reading(lambda: quantity),
        )
        return replace(short, steps=(*quantity.all_steps, step))

    def explicit(self, expr: sp.Expr) -> sp.Expr:
        assert self.law is not None
        return substitute(expr, {E_S: self.law.moment(1), E_S2: self.law.moment(2)})

    def with_one_pole(self, quantity: Quantity) -> Quantity:
        if self.radicals is None or self.radicals.roots:
            return quantity
        return self.simplified(
            quantity, factored(self.explicit(quantity.expanded)), "For this law it simplifies."
        )

    @cached_property
    def decay(self) -> Quantity:
        steps = (*equations().opening, asymptote().decay_step)
        if self.law is None:
            return self.quantity(delta, DECAY, steps)
        if self.law.decay == 0:
            raise DomainError(
                f"the decay rate delta does not exist, as {self.law} has a heavy tail: "
                "the mean of exp(delta*S) is infinite for every delta > 0"
            )
        equation = self.solution.with_law(DECAY.args[0])
        if self.radicals is None:
            return self.quantity(delta, Root(equation, 0, self.law.decay), steps)
        slowest = self.radicals.roots.get(self.radicals.decays[0], self.radicals.decays[0])
        explicit = self.quantity(delta, slowest, ())
        step = Step(
            "For this law the equation is a polynomial, and delta is its least positive root.",
            (
                Equation(substitute(equation, {BOUND: delta}), sp.S.Zero),
                Equation(delta, explicit.body),
            ),
            self.stable,
            checked_by="it solves the equation",
            _reading=self.solution.reading(lambda: explicit),
        )
        return replace(explicit, steps=(*steps, step))

    @cached_property
    def tilted_mean(self) -> Quantity:
        general = asymptote()
        return self.with_one_pole(
            self.quantity(mu_star, general.tilted_mean, (general.mean_step,), self.decay)
        )

    @cached_property
    def constant(self) -> Quantity:
        steps = (equations().tail_step, asymptote().residue_step)
        return self.quantity(
            gamma0, asymptote().residue(of_slope=False), steps, self.tilted_mean, self.decay
        )


class Approximation:
    def __init__(self, shared: Asymptotics, number: int) -> None:
        self._shared, self._solution, self._number = shared, shared.solution, number
        self._instant = (
            sp.S.Zero if shared.law is None or number == 1 else shared.law.chance_of_zero
        )
        self._general: Matching = matching(number, self._instant != 0)

    @cached_property
    def weight(self) -> Quantity:
        shared, general = self._shared, self._general
        parts = (shared.tilted_mean,) if self._number == 2 else (shared.constant,)
        body = substitute(general.solved[general.eta], {G(0): self._instant})
        before = (
            (equations().slope_step,) if self._number == 2 else self._solution.mean_wait.all_steps
        )
        return shared.with_one_pole(
            shared.quantity(general.eta, body, (*before, general.matching_step), *parts)
        )

    @cached_property
    def rate(self) -> Quantity:
        shared, general = self._shared, self._general
        others = (
            [shared.tilted_mean]
            if self._number == 2
            else [shared.constant, self._solution.mean_wait]
        )
        parts = (self.weight, *others, shared.decay)
        found = shared.quantity(general.xi, general.solved[general.xi], (), *parts)
        if self.weight.body == 0:
            divisor = shared.quantity(general.xi, general.eta / found.body, (), *parts)
            vanishes = prove_zero(shared.explicit(divisor.expanded), [])
            if vanishes:
                why = "the matching gives 0/0, as the second exponential has weight 0 for this law"
                return replace(found, body=sp.nan, definition=found.body, no_value=why)
        if shared.radicals is not None and shared.radicals.roots and self._is_second_root():
            other = shared.radicals.roots[names.ROOTS[1]]
            return shared.simplified(
                found, other, "For this law it is the other root of the equation for delta."
            )
        return found

    def _is_second_root(self) -> bool:
        """With the arrival rate written through delta, no radical is left in the question."""
        assert self._shared.radicals is not None and self._shared.law is not None
        law, root = self._shared.law, positive("_root")
        if lam in law.symbols:
            return False
        both = self._solution.with_law(sp.Add(*self._shared.radicals.roots.values()))
        general = substitute(self._general.written_out(self._general.xi), {DECAY: root})
        gap = substitute(self._solution.with_law(general), {G(0): 0}) + root - both
        return prove_zero(
            substitute(self._shared.explicit(gap), {lam: root / (law.transform(-root) - 1)}), []
        )

    @cached_property
    def _rough(self) -> Quantity:
        shared, general = self._shared, self._general
        parts = [self.rate, shared.tilted_mean, shared.decay, self._solution.load]
        steps = (*self.rate.all_steps, general.result_step)
        if self.rate.no_value:
            limit, _, slow = general.terms
            body = limit - slow * sp.exp(-delta * x)
            return Quantity(
                general.symbol, body, parts_of(body, parts), steps, conditions=(STABLE,)
            )
        valid = Condition(
            self.rate.expanded > shared.decay.expanded,
            f"the matching gives no valid {general.xi}, as the second exponential must be the faster",
            stated=general.xi > delta,
        )
        needs = (STABLE,) if shared.radicals is not None else (STABLE, valid)
        return Quantity(
            general.symbol, general.body, parts_of(general.body, parts), steps, conditions=needs
        )

    @cached_property
    def _exactness(self) -> Step | None:
        """The step that shows the approximation to be H itself, if that can be proved."""
        if self._shared.radicals is None:
            return None
        sides = (self._rough.expanded, self._solution.height.expanded)
        stable = self._shared.stable
        if not prove_zero(stable.specialised(sides[0] - sides[1]), stable.assumptions):
            return None
        return Step(
            "For this law the approximation is exact.",
            (Equation(self._general.symbol, H(x)),),
            stable,
            checked_by="its difference from the closed form of H is zero",
            _reading=self._solution.reading(lambda: self._rough, lambda: self._solution.height),
        )

    @cached_property
    def function(self) -> Quantity:
        def closing() -> list[Step]:
            return [*self._solution.height.all_steps, self._exactness] if self._exactness else []

        return replace(self._rough, closing_steps=closing)

    def error(self, symbol: sp.Symbol, *, place: bool) -> Quantity:
        general, rough = self._general, self.function
        gap = sp.Abs(general.symbol - H(x), evaluate=False)
        definition = (PlaceOfLargest if place else Largest)(gap, x)
        names_of = {True: measure(f"x_error{self._number}"), False: measure(f"error{self._number}")}
        if self._exactness is not None:
            why = "the approximation is exact for this law" if place else ""
            body = sp.nan if place else sp.S.Zero
            reading = Reading(lambda: {symbol: body})
            none = Step(
                "So it has no error.",
                (Equation(symbol, body),),
                self._shared.stable,
                _reading=reading,
            )
            steps = (*rough.all_steps, *[none] * (not place))
            return Quantity(symbol, body, (), steps, conditions=(STABLE,), no_value=why)
        _, quick, slow = general.terms
        parts = (rough, self._solution.height, *rough.parts)
        bodies = {
            names_of[is_place]: (names.place_of_gap if is_place else names.largest_gap)(
                lam, quick, general.xi, slow, delta
            )
            for is_place in (True, False)
        }
        reading = self._solution.reading(
            lambda: rough, *(partial(Quantity, name, x, parts) for name, x in bodies.items())
        )
        step = Step(
            "The largest error is enclosed by bisecting x. "
            "The renewal equation bounds H between the points.",
            (Equation(symbol, definition),),
            self._shared.stable.extended(conditions=rough.conditions),
            _reading=replace(reading, spelling=lambda node: symbol if node == definition else node),
        )
        return Quantity(
            symbol,
            bodies[symbol],
            parts,
            (step,),
            conditions=rough.conditions,
            definition=definition,
        )
