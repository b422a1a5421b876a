"""H, its derivative and the waiting time, for a general service law or a given one."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import sympy as sp

from derive.algebra.expressions import BOUND, cases, substitute
from derive.algebra.implicit import Residues
from derive.algebra.tidy import factored
from derive.base.errors import DomainError
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter, size
from derive.formulas.checks import Identity
from derive.formulas.derivation import Printed, Step
from derive.formulas.quantity import Quantity, Route, meanings_of, parts_of
from derive.formulas.reading import Reading
from derive.laws.law import Law
from derive.methods.renewal import names
from derive.methods.renewal.closed_forms import (
    INDEX,
    RATE,
    Delayed,
    OverPoles,
    Radicals,
    closed_form,
)
from derive.methods.renewal.equations import (
    LOAD,
    NEVER_INSTANT,
    POINT,
    SERIES,
    STABLE,
    equations,
    general_step,
)
from derive.methods.renewal.names import (
    E_S,
    E_S2,
    G_star,
    H,
    H_star,
    Wq,
    dG_star,
    dH,
    lam,
    q,
    rho,
    s,
    u,
    x,
)
from derive.methods.renewal.service import LAW
from derive.methods.renewal.transforms import kernel, laplace
from derive.notation.display import Equation
from numeric.transforms.residues import InverseLaplace

_MOMENTS = Condition(E_S2 >= E_S**2, "a variance cannot be negative", goes_without_saying=True)


class Renewal:
    """Solves H(x) = 1 + the integral of H(x - y) lam (1 - G(y)) for y from 0 to x.

    The Laplace transform turns the convolution into a product. The waiting time's tail and the
    derivative of H obey equations with the same kernel, so they are written through H.

    It inverts the transform only if that is rational or the service time is constant; other laws
    get numbers from ``numeric.renewal``. See Bae and Kim, The Approximation for the Auxiliary
    Renewal Function.

    >>> from derive.methods.renewal.equations import ANY_LAW
    >>> Renewal(ANY_LAW).mean_wait.body
    E_S2*lam/(2*(1 - rho))
    """

    def __init__(self, domain: Domain) -> None:
        given = domain.values.get(LAW.unknown)
        symbols = {
            name: value for name, value in domain.values.items() if isinstance(name, sp.Symbol)
        }
        self.law: Law | None = given and given.at(symbols)
        self.domain = domain if given else domain.extended(conditions=[NEVER_INSTANT])
        self.shaped = self.domain.structure
        self.form = self.law and closed_form(self.law)
        self.load = Quantity(rho, LOAD)

    @cached_property
    def stated_load(self) -> Quantity:
        return replace(self.load, steps=(general_step("The offered load.", [Equation(rho, LOAD)]),))

    def reading(self, *quantities: Callable[[], Quantity]) -> Reading:
        """That of the general steps, but with these in the form that they have for this law."""
        return equations().reading.extended(
            lambda: meanings_of(*self.roots, *(quantity() for quantity in quantities))
        )

    def with_law(self, expr: sp.Expr) -> sp.Expr:
        """The law's own transform in place of the general one, and lam for the arrival rate."""
        expr = substitute(expr, {RATE: lam})
        if self.law is None:
            return expr
        calls = {call: self.law.transform(*call.args) for call in expr.atoms(G_star)}
        return substitute(
            expr, calls | {c: -self.law.weighted_moment(1, *c.args) for c in expr.atoms(dG_star)}
        )

    @cached_property
    def roots(self) -> tuple[Quantity, ...]:
        found = self.form.roots if isinstance(self.form, Radicals) else {}
        return tuple(Quantity(name, self.with_law(value)) for name, value in found.items())

    def _quantity(self, symbol: sp.Expr, body: sp.Expr, steps: tuple[Step, ...]) -> Quantity:
        body = self.with_law(body)
        return Quantity(symbol, body, parts_of(body, [*self.roots, self.load]), steps)

    def _expanded(self, expr: sp.Expr) -> sp.Expr:
        return self._quantity(H(x), expr, ()).expanded

    @cached_property
    def stieltjes(self) -> Quantity:
        body = substitute(equations().stieltjes, {s: u})
        converges = self.with_law(kernel(lam, u)) > 0
        needs = (Condition(converges, "the transform diverges", stated=converges),)
        return replace(self._quantity(H_star(u), body, equations().opening), conditions=needs)

    @cached_property
    def height(self) -> Quantity:
        opening, numerically = equations().opening, names.renewal(lam, x)
        if self.form is None:
            return Quantity(H(x), numerically, (self.load,), opening, definition=SERIES)
        found = self._quantity(H(x), self.form.body, (*opening, self._inversion))
        if isinstance(self.form, OverPoles):
            transform = self.form.transform
            return replace(found, stable_route=lambda: self._by_poles(transform))
        # The sum alternates, and would need a precision in proportion to x.
        return replace(found, stable_form=numerically) if isinstance(self.form, Delayed) else found

    def _by_poles(self, transform: sp.Expr) -> Route:
        output = sp.Dummy(real=True)
        function = substitute(self.with_law(transform), {rho: LOAD})
        return Route(output, (InverseLaplace(output, function, s, x),))

    @cached_property
    def _inversion(self) -> Step:
        assert self.form is not None
        transform = self.with_law(equations().stieltjes)
        shown = (
            Equation(H_star(s), transform),
            *(Equation(root.symbol, root.body) for root in self.roots),
            Equation(H(x), self.with_law(self.form.body)),
        )
        reading = self.reading(lambda: self.height)
        if isinstance(self.form, Delayed):
            sentence = (
                "Expand the transform in powers of the delay by one service time, and invert each."
            )
            check = "the terms solve the delay equation to which the renewal equation reduces"
            return Step(sentence, shown, self.shaped, self._delay_equation, check, _reading=reading)
        if isinstance(self.form, OverPoles):
            sentence = (
                "The transform is rational, so H is a sum over its poles. A simple pole contributes an "
                "exponential, divided by the slope of the denominator; a repeated one adds powers of x."
            )
            return Step(
                sentence,
                shown,
                self.shaped,
                cites="the residue theorem, as the transform vanishes at infinity",
                checked_by="it equals the solution of the renewal equation",
                _reading=self.reading(),
            )
        sentence = "The transform is rational, and its partial fractions invert to exponentials."
        return Step(
            sentence,
            shown,
            self.shaped,
            self._transforms_back,
            "it has that transform, also at rho = 1",
            _reading=reading,
        )

    def _transforms_back(self, printed: Printed) -> Iterator[Identity]:
        assert isinstance(self.form, Radicals)
        reciprocal = self.with_law(kernel(lam, s))
        converges, at_s = reciprocal > 0, (Parameter(s),)
        away, full_load = (
            printed[-1].right.args
            if printed[-1].right.is_Piecewise
            else [(printed[-1].right, 0)] * 2
        )
        if self.shaped.specialised(sp.Ne(LOAD, 1)) != sp.false:
            general = self._expanded(laplace(away[0], x))
            yield Identity(general, 1 / reciprocal, converges & sp.Ne(LOAD, 1), at_s)
        full = self.with_law(kernel(1 / E_S, s))
        yield Identity(
            laplace(substitute(full_load[0], {lam: 1 / E_S}), x), 1 / full, variables=at_s
        )

    def _delay_equation(self, printed: Printed) -> Iterator[Identity]:
        assert isinstance(self.form, Delayed)
        (total,), count = printed[-1].right.atoms(sp.Sum), size("_k")
        term = substitute(total.function, {total.limits[0][0]: INDEX})
        first, later = (substitute(term, {INDEX: index}) for index in (0, count))
        earlier = substitute(term, {INDEX: count - 1, x: x - self.form.delay})
        yield Identity(substitute(first, {x: 0}), sp.S.One)
        yield Identity(sp.diff(first, x), lam * first, variables=POINT)
        started = x > count * self.form.delay
        yield Identity(
            sp.diff(later, x) + 1, lam * (later - earlier) + 1, started, (*POINT, Parameter(count))
        )

    def _slope_in_numbers(self) -> dict[str, Any]:
        """Forms that doubles can evaluate too."""
        if isinstance(self.form, OverPoles):
            transform = substitute(
                self.with_law(s * self.form.transform - 1), {rho: LOAD, s: BOUND}
            )
            return {
                "stable_form": Residues(factored(transform), x),
                "stable_route": lambda: Route(Residues(transform, x)),
            }
        if isinstance(self.form, Delayed):
            height, delay = self.height.expanded, self.with_law(self.form.delay)
            earlier = cases([(substitute(height, {x: x - delay}), x > delay), (sp.S.Zero, sp.true)])
            return {"stable_route": lambda: Route(lam * (height - earlier))}
        return {}

    @cached_property
    def slope(self) -> Quantity:
        steps = (*self.height.all_steps, equations().slope_step)
        if not isinstance(self.form, Radicals):
            return Quantity(
                dH(x), names.renewal_density(lam, x), steps=steps, **self._slope_in_numbers()
            )
        body = cases([(sp.diff(value, x), when) for value, when in self.form.body.args])
        found = self._quantity(dH(x), body, ())
        last = Step(
            "For this law, differentiate the closed form of H.",
            (Equation(dH(x), found.body),),
            self.shaped,
            checked_by="it is the derivative",
            _reading=self.reading(),
        )
        return replace(found, steps=(*steps, last))

    @cached_property
    def tail(self) -> Quantity:
        general, step = equations().tail, equations().tail_step
        found = Quantity(q(x), general, (self.height, self.load), (step,), conditions=(STABLE,))
        if isinstance(self.form, OverPoles):
            transform = general.xreplace({H(x): s * self.form.transform}) / s
            return replace(found, stable_route=lambda: self._by_poles(transform))
        if not isinstance(self.form, Radicals):
            return replace(found, stable_form=names.waiting_tail(lam, x))
        # The constants cancel, and what is left keeps its relative accuracy however small it is.
        factor = general.coeff(H(x))
        terms = (
            factored(-factor * weight) * sp.exp(sp.Mul(-1, decay, x))
            for weight, decay in zip(self.form.weights, self.form.decays, strict=True)
        )
        explicit = self._quantity(q(x), sp.Add(*terms), ())
        last = Step(
            "With H written out, the constant terms cancel.",
            (Equation(q(x), explicit.body),),
            self.shaped.extended(conditions=[STABLE]),
            checked_by="the two forms are equal",
            _reading=self.reading(lambda: found),
        )
        return replace(explicit, steps=(*found.all_steps, last), conditions=(STABLE,))

    @cached_property
    def mean_wait(self) -> Quantity:
        finite = sp.true if self.law is None else self.law.has_moment(2)
        if finite == sp.false:
            raise DomainError(f"the mean wait is infinite, as {self.law} has no second moment")
        needs = (STABLE, Condition(finite, "the mean wait is infinite"), _MOMENTS)
        general = equations()
        steps = (*general.opening, general.tail_step, general.mean_wait_step)
        return Quantity(
            Wq, general.mean_wait, (self.load,), steps, conditions=needs[: 2 if self.law else 3]
        )

    @cached_property
    def limit(self) -> Quantity:
        general = equations()
        steps = (*general.opening, general.limit_step)
        return Quantity(names.H_inf, general.limit, (self.load,), steps, conditions=(STABLE,))

    def height_at(self, level: sp.Expr) -> Quantity:
        def moved(expr: sp.Expr | None) -> sp.Expr | None:
            return None if expr is None else substitute(expr, {x: level})

        height = self.height
        return replace(
            height,
            symbol=H(level),
            body=moved(height.body),
            stable_form=moved(height.stable_form),
            definition=moved(height.definition),
            stable_route=height.stable_route and (lambda: self._route_at(level)),
        )

    def _route_at(self, level: sp.Expr) -> Route:
        assert isinstance(self.form, OverPoles)
        return self._by_poles(self.form.transform).mapped(lambda expr: substitute(expr, {x: level}))
