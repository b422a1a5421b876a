"""A wait whose transform is known: its tail, quantiles and variance, and those of the time in the system."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from derive.algebra.expressions import cases, substitute
from derive.algebra.implicit import Residues
from derive.algebra.polynomials import Stuck, coefficients, factors, normal
from derive.algebra.tidy import factored, simplest
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, measure
from derive.formulas.checks import Agreement, Identity
from derive.formulas.derivation import Printed, Step
from derive.formulas.quantity import Lookup, Quantity, meanings_of, parts_of
from derive.formulas.reading import Check, Reading, certain, few_points, meaning_of
from derive.laws.normal_form import with_transforms
from derive.laws.series import taylor_terms
from derive.methods.times.checks import ARGUMENTS, quantile, s, x
from derive.methods.times.inversion import inverted, transformed
from derive.methods.times.names import symbol_of
from derive.notation.display import Equation
from numeric.second.evaluate import mp

_STEP = sp.Rational(1, 10**20)


@dataclass
class Wait:
    """``transform`` is that of the wait, in s and the ``parts``. Its service follows it, and is independent of it.

    ``origin`` are the sentence, the defining expression and the theorem. ``series`` gives the first three
    Taylor coefficients of a function of s. See Kleinrock, Queueing Systems, volume 1, chapters 5 and 6.
    """

    transform: sp.Expr
    service: sp.Expr
    origin: tuple[str, sp.Expr, str]
    parts: Sequence[Quantity]
    domain: Domain
    lookup: Lookup
    series: Callable[[sp.Expr], list[sp.Expr]] = lambda function: taylor_terms(
        function, s, 0, 3, ()
    )
    is_singular_at_zero: bool = False
    conditions: tuple[Condition, ...] = ()
    # Those without which the variance is infinite.
    finite: Callable[[], tuple[Condition, ...]] = tuple

    def _expanded(self, expr: sp.Expr) -> sp.Expr:
        return substitute(expr, meanings_of(*self.parts))

    def _made(
        self,
        symbol: sp.Expr,
        body: sp.Expr,
        sentence: str,
        before: Sequence[Step],
        *equations: Equation,
        **more: object,
    ) -> Quantity:
        named = parts_of(
            body, (q for part in self.parts for q in part.lineage if not q.symbol.args)
        )
        reading = Reading(
            lambda: (
                meanings_of(*self.parts)
                | self._transforms
                | meaning_of(symbol, self._expanded(body))
            ),
            ARGUMENTS,
        )
        shown = tuple(dict.fromkeys([*equations, Equation(symbol, body)]))
        step = replace(Step(sentence, shown, self.domain, _reading=reading), **more)  # type: ignore[arg-type]
        return Quantity(symbol, body, named, (*before, step), conditions=self.conditions)

    def _of(self, time: str) -> sp.Expr:
        whole = self.transform if time == "Wq" else self.transform * self.service
        return simplest([whole, with_transforms(whole)])

    def _with_limit(self, time: str) -> sp.Expr:
        return cases(
            [
                (sp.S.One, sp.Eq(s, 0) if self.is_singular_at_zero else sp.false),
                (self._of(time), sp.true),
            ]
        )

    @cached_property
    def _transforms(self) -> dict[sp.Expr, sp.Expr]:
        return {
            symbol_of(f"{time}_star").func: sp.Lambda(s, self._expanded(self._with_limit(time)))
            for time in ("Wq", "W")
        }

    def _star(self, time: str) -> Quantity:
        symbol, (sentence, definition, theorem) = symbol_of(f"{time}_star"), self.origin
        little = self.lookup(measure(time))
        if time == "Wq":
            before, equation = (
                [y for part in self.parts for y in part.all_steps],
                Equation(symbol, definition, s > 0),
            )
        else:
            before, equation = (
                self.lookup(symbol_of("Wq_star")).all_steps,
                Equation(symbol, symbol_of("Wq_star") * self.service),
            )
            sentence, theorem = "The service follows the wait, and is independent of it.", ""
        found = self._made(
            symbol,
            self._with_limit(time),
            sentence,
            before,
            equation,
            checked_by="the two forms are equal",
            cites=theorem,
        )
        mean = Step(
            f"Its slope at 0 gives the mean, which is the {time} of Little's law.",
            (Equation(little.symbol, with_transforms(-self.series(self._of(time))[1])),),
            self.domain.extended(conditions=little.conditions),
            checked_by="the two are equal",
            _reading=Reading(lambda: meanings_of(*self.parts, little)),
        )
        return replace(
            found,
            steps=(*found.steps, mean),
            support=s > 0 if self.is_singular_at_zero else sp.true,
        )

    def _tail(self, time: str) -> Quantity:
        of_tail = (1 - self._of(time)) / s

        def inverse(transform: sp.Expr) -> sp.Expr:
            return (
                inverted(with_transforms(transform), s, x, self.domain.facts)
                if normal(transform) != 0
                else sp.S.Zero
            )

        body = inverse(of_tail)
        for gap in (
            (y for y, times in factors(body)[1] if times < 0 and 0 in self.domain.facts.signs(y))
            if not body.has(Residues)
            else ()
        ):
            # Where two poles meet, the transform is inverted again.
            for rate in sorted(
                (y for y in gap.free_symbols if y.is_positive and not y.is_integer), key=str
            )[:1]:
                with suppress(Stuck):
                    if len(line := coefficients(gap, rate) or []) == 2:
                        meeting = {rate: factored(-line[0] / line[1])}
                        body = cases(
                            [
                                (body, sp.Ne(rate, meeting[rate])),
                                (inverse(substitute(of_tail, meeting)), sp.true),
                            ]
                        )

        def transforms_back(printed: Printed) -> Iterator[Identity]:
            form = printed[-1].right
            if not form.has(Residues):
                general, when = form.args[0] if isinstance(form, sp.Piecewise) else (form, sp.true)
                sides = (self._expanded(y) + 1 for y in (transformed(general, x, s), of_tail))
                yield Identity(next(sides), next(sides), when & (s > 0), ARGUMENTS[2:3])

        sentence = f"The tail has the transform (1 - {time}_star(s))/s, which its partial fractions invert."
        how = (
            {"cites": "the residue theorem, for a rational transform"}
            if body.has(Residues)
            else {"checked_by": "it has that transform"}
        )
        before = self.lookup(symbol_of(f"{time}_star")).all_steps
        return self._made(
            symbol_of(f"{time}_tail"), body, sentence, before, _argument=transforms_back, **how
        )

    def _known_term(self, time: str, slope: sp.Expr) -> sp.Expr:
        """Of the variance: the square of the mean wait, or the variance of the wait."""
        return (
            with_transforms(-slope) ** 2 if time == "Wq" else self.lookup(symbol_of("Var_Wq")).body
        )

    def _variance(self, time: str) -> Quantity:
        needs, (_, slope, curve) = self.finite(), self.series(self._of(time))
        star = self.lookup(symbol_of(f"{time}_star"))

        def is_that_derivative(printed: Printed) -> Iterator[Check]:
            """Exactly where the transform can be differentiated at 0, and else by differences."""
            variance, transform = self._expanded(printed[-1].right), self._of(time)
            if not self.is_singular_at_zero and transform.is_rational_function(s):
                curvature = sp.diff(sp.diff(transform, s) / transform, s)
                yield Identity(variance + 1, self._expanded(substitute(curvature, {s: 0})) + 1)
                return
            for point in few_points(self.domain.extended(conditions=needs), 2):
                one, two = (
                    mp.log(certain(point, substitute(star.computable, {s: k * _STEP}), digits=60))
                    for k in (1, 2)
                )
                yield Agreement(certain(point, variance), (two - 2 * one) * _STEP.q**2, 14)

        sentence = "The variance is the second derivative at 0 of the transform's logarithm."
        body = _as_a_sum(with_transforms(2 * curve - slope**2), self._known_term(time, slope))
        found = self._made(
            symbol_of(f"Var_{time}"),
            body,
            sentence,
            star.all_steps,
            _argument=is_that_derivative,
            checked_by="it is that derivative",
        )
        return replace(found, conditions=(*self.conditions, *needs))

    def quantity(self, name: str) -> Quantity:
        time, kind = name.split("_")[:: -1 if name.startswith("Var") else 1]
        if name == "service_level":
            return in_time(self.lookup(symbol_of("Wq_tail")), self.domain)
        if kind == "quantile":
            return quantile(time, self.lookup(symbol_of(f"{time}_tail")), self.domain)
        return {"star": self._star, "tail": self._tail, "Var": self._variance}[kind](time)


def _as_a_sum(whole: sp.Expr, term: sp.Expr) -> sp.Expr:
    return simplest([whole, term + with_transforms(whole - term)])


def in_time(tail: Quantity, domain: Domain) -> Quantity:
    symbol = symbol_of("service_level")
    step = Step(
        "Everyone enters and is served, so the service level is the chance that the wait is at most x.",
        (Equation(symbol, 1 - tail.symbol),),
        domain.extended(conditions=tail.conditions),
        _reading=Reading(
            lambda: meanings_of(tail) | meaning_of(symbol, 1 - tail.expanded), ARGUMENTS
        ),
    )
    return Quantity(symbol, 1 - tail.symbol, (tail,), (step,), conditions=tail.conditions)


def geometric_wait(
    waits: sp.Expr,
    ratio: sp.Expr,
    rates: tuple[sp.Expr, sp.Expr],
    places: sp.Expr,
    parts: Sequence[Quantity],
    domain: Domain,
    lookup: Lookup,
) -> Wait:
    """An arrival ``waits`` with that chance, and then for a geometric number of exponential stages.

    ``rates`` are those of a stage and of a service. ``places`` is the transform as a sum over what it finds.
    """
    stage, service = (rate / (rate + s) for rate in rates)
    transform = 1 - waits + waits * factored((1 - ratio) * stage / (1 - ratio * stage))
    sentence = "An arrival waits for one exponential stage for each departure that must come first; their number is geometric."
    return Wait(transform, service, (sentence, places, ""), parts, domain, lookup)
