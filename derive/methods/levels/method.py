"""Partial generating functions for a user's chain: when they apply, and the results with their steps."""

from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from itertools import accumulate, starmap, zip_longest
from typing import Any

import sympy as sp

from derive.algebra.expressions import BOUND, cases, substitute
from derive.algebra.implicit import Coefficient, taylor
from derive.algebra.polynomials import (
    Stuck,
    coefficients,
    factors,
    normal,
    numerator_and_denominator,
)
from derive.algebra.tidy import by_powers_of, simplest
from derive.base.budget import BudgetSpent, budgeted
from derive.base.errors import InputError
from derive.base.limits import METHOD_BUDGET
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter, measure
from derive.formulas.checks import Identity, is_zero
from derive.formulas.derivation import Printed, Step
from derive.formulas.quantity import Quantity, meanings_of, parts_of
from derive.formulas.reading import Check, Meanings, meaning_of
from derive.methods.finite_chain.numbers import OrInNumbers
from derive.methods.general import MEAN, GeneralMethod, MeanReading, as_means, mean_of
from derive.methods.levels.drift_check import is_mean_drift
from derive.methods.levels.equations import Equations, z
from derive.methods.levels.ladder import (
    Ladder,
    Phase,
    Tail,
    ladder_of,
    lasting_classes,
    mean_speeds,
    no_escape,
    require_constant_traps,
    stability,
)
from derive.methods.levels.linear import Linear
from derive.methods.levels.measures import (
    Terms,
    Threshold,
    in_phase,
    shapes,
    threshold_in,
    value_of,
)
from derive.methods.levels.rational import Rational
from derive.methods.method import Objection, objection_from
from derive.methods.states import P, as_in_a_textbook, tidied
from derive.notation.display import Equation

MOST_PHASES_IN_FORMULAS, MOST_LOW_STATES = 6, 40
_HINT = "values for the rates that change the phase shorten the work most"
_MOST_SHOWN, _LONGEST_SHOWN = 8, 600
_ROUCHE = "Rouché's theorem, by which a stable chain has as many roots in the disc as its boundary has unknowns"
_DRIFT = (
    "Neuts's condition: the chain is stable exactly if the level falls on average while it is high"
)


class PartialGeneratingFunctions(GeneralMethod):
    name = "partial generating functions"
    # Up to here, a measure's threshold is passed level by level.
    _levels_summed = MOST_LOW_STATES

    @cached_property
    def _ladder(self) -> Ladder:
        ladder = ladder_of(self.definition)
        if len(ladder.tail) > MOST_PHASES_IN_FORMULAS or len(ladder.boundary) > MOST_LOW_STATES:
            raise InputError(
                f"the limits are {MOST_PHASES_IN_FORMULAS} phases and {MOST_LOW_STATES} boundary states"
            )
        return ladder

    @cached_property
    def _equations(self) -> Equations:
        return Equations(self._ladder, self.new_name)

    def _speeds(self, tail: Tail) -> list[tuple[sp.Expr, sp.Expr]]:
        return mean_speeds(tail)

    @cached_property
    def _linear(self) -> Linear:
        try:
            return Linear(
                self._equations,
                self.domain.extended(conditions=self._ladder.conditions).facts,
                self.loads,
            )
        except Stuck:
            raise InputError("its differential equation is singular") from None

    @cached_property
    def _lasting(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """The mean rise and fall in each class of phases that lasts."""
        return self._speeds(self._ladder.tail)

    @cached_property
    def _trapped(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """The same in each class that the chain has to leave before it settles."""
        require_constant_traps(self._ladder)
        return [speeds for trap in self._ladder.traps for speeds in self._speeds(trap)]

    @cached_property
    def _stability(self) -> list[Condition]:
        if self._ladder.is_linear:
            return self._linear.conditions
        return list(starmap(stability, self._lasting))

    @cached_property
    def narrowed(self) -> Domain:
        settling = starmap(no_escape, self._trapped)
        return self.domain.extended(
            conditions=[*self._ladder.conditions, *self._stability, *settling]
        )

    @cached_property
    def _solved(self) -> Rational | InputError:
        domain = self.narrowed.validated()
        try:
            solve = partial(Rational, self._equations, domain, self.new_name, self.named_loads)
            found = budgeted(METHOD_BUDGET, solve)
        except Stuck:
            return InputError(f"the formulas would be too long; {_HINT}")
        except BudgetSpent as spent:
            return InputError(f"{spent}; {_HINT}")
        found.functions = {
            x: by_powers_of(tidied(G, self.loads), z) for x, G in found.functions.items()
        }
        return found

    @property
    def _rational(self) -> Rational | None:
        """None if it is too large, or would only dress numbers up as a formula."""
        return None if isinstance(self._solved, InputError) else self._solved

    @property
    def _functions(self) -> Mapping[Phase, sp.Expr]:
        if self._ladder.is_linear:
            return self._linear.functions
        if isinstance(self._solved, InputError):
            raise self._solved
        return self._solved.functions

    @cached_property
    def _roots(self) -> list[Quantity]:
        return (
            []
            if self._ladder.is_linear or not self._rational
            else list(self._rational.roots.named.values())
        )

    @property
    def _parts(self) -> list[Quantity]:
        return [*self._roots, *self.named_loads]

    def _expanded(self, expr: sp.Expr) -> sp.Expr:
        return substitute(expr, meanings_of(*self._parts))

    def _finished(self, expr: sp.Expr) -> sp.Expr:
        plain = substitute(expr, dict(self.loads))
        quotients, sums = (
            self._rational.roots.forms(plain) if self._roots and self._rational else ([plain], [])
        )
        return simplest([*(as_in_a_textbook(x, self.loads) for x in quotients), *sums])

    def _chances(self, function: sp.Expr, count: int) -> list[sp.Expr]:
        found = taylor(function, z, count)
        return found or [sp.diff(function, z, n).subs(z, 0) / sp.factorial(n) for n in range(count)]

    def _moments(self, function: sp.Expr, base: sp.Expr, count: int) -> list[sp.Expr]:
        """The sums of n^k base^n times the probabilities, for k below ``count``."""
        derivatives = accumulate(range(count - 1), lambda x, _: z * sp.diff(x, z), initial=function)
        return [substitute(x, {z: base}) for x in derivatives]

    def _terms(self, of: sp.Expr) -> dict[Phase, tuple[int, Terms]]:
        """For each phase, from which level on ``of`` has which terms. Parity is a power of -1."""
        found = {x: (self._ladder.start, Terms()) for x in self._equations.phases}
        for phase, shape in shapes(substitute(of, self.values), self._ladder).items():
            terms, *odd = shape.by_remainder
            if len(odd) > 1 or shape.start > MOST_LOW_STATES or (odd and {*terms, *odd[0]} != {1}):
                raise InputError("the measure changes form too late or too often")
            if odd:
                pairs = list(zip_longest(terms[sp.S.One], odd[0][sp.S.One], fillvalue=sp.S.Zero))
                terms = {sp.S(base): [(a + base * b) / 2 for a, b in pairs] for base in (1, -1)}
            if any(base.is_number and abs(base) > 1 for base in terms):
                raise InputError("the measure grows geometrically")
            found[phase] = shape.start, terms
        return found

    def _weighed(self, of: sp.Expr) -> list[tuple[sp.Expr, Mapping[Phase, sp.Expr]]]:
        """Its parts, each with the generating functions that weigh it."""
        return [(of, self._functions)]

    def _total(self, of: sp.Expr) -> sp.Expr:
        return sp.Add(*(self._sum(*part) for part in self._weighed(of)))

    def _sum(self, of: sp.Expr, functions: Mapping[Phase, sp.Expr]) -> sp.Expr:
        """The mean of ``of``, from the generating functions and their derivatives."""
        level, total = self._ladder.level, sp.S.Zero
        for phase, (start, terms) in self._terms(of).items():
            function, own = (
                functions.get(phase, sp.S.Zero),
                in_phase(substitute(of, self.values), self._ladder, phase),
            )
            gaps = [normal(substitute(own, {level: n}) - value_of(terms, n)) for n in range(start)]
            if any(gaps):
                total += sp.Add(
                    *(
                        x * p
                        for x, p in zip(gaps, self._chances(function, start), strict=True)
                        if p != 0
                    )
                )
            for base, parts in terms.items():
                moments = self._moments(function, base, len(parts)) if any(parts) else []
                total += sp.Add(*(part * x for part, x in zip(parts, moments, strict=False)))
        return total

    def _is_that_mean(self, printed: Printed) -> Iterator[Identity]:
        """The same operations on z^n give the function's value in that state."""
        (mean,), ladder = (
            as_means(self.definition.unlabelled(printed[0].right)).atoms(MEAN) or [MEAN(1)],
            self._ladder,
        )
        for phase, (start, _) in self._terms(of := mean.args[0]).items():
            heights = (
                range(ladder.start, max(start, ladder.start) + 3) if phase in ladder.tail else ()
            )
            for n in (
                *(ladder.height(x) for x in ladder.boundary if ladder.phase(x) == phase),
                *heights,
            ):
                value = substitute(in_phase(of, ladder, phase), {ladder.level: n, **self.values})
                gap = normal(self._sum(of, {phase: z**n}) - value)
                yield is_zero(gap) if self.definition.laws else Identity(gap + 1, sp.S.One)

    def objection_to(self, of: sp.Expr) -> Objection:
        if threshold := self._threshold(of):
            return objection_from(lambda: self._by_threshold(of, threshold.place))
        return self._objection_to_total(of)

    def _objection_to_total(self, of: sp.Expr) -> Objection:
        return objection_from(lambda: self._terms(of), lambda: self._functions)

    def _quantity(
        self, symbol: sp.Expr, body: sp.Expr, of: sp.Expr | None, step: Step, **more: Any
    ) -> Quantity:
        may_fail = bool(self._roots) or of is None
        fallback = (
            OrInNumbers(body, self.in_numbers(symbol.name, of))
            if may_fail and not self._ladder.is_linear
            else None
        )
        parts = parts_of(body, self._parts)
        return Quantity(
            symbol,
            body,
            parts,
            (*self._steps, step),
            stable_form=fallback,
            margins=lambda: [x for q in self._roots for x in q.margins()],
            **more,
        )

    def _threshold(self, of: sp.Expr) -> Threshold | None:
        own, ladder = substitute(of, self.values), self._ladder
        return None if ladder.is_linear else threshold_in(own, ladder, self._levels_summed)

    def _by_threshold(self, of: sp.Expr, k: sp.Expr) -> sp.Expr:
        """The mean's own generating function, in the threshold, is one of those of the phases."""
        own = substitute(of, self.values)
        threshold, function = self._threshold(of), sp.S.Zero
        assert threshold is not None
        for part, functions in self._weighed(own):
            for phase, G in functions.items():
                below, at, above = (in_phase(x, self._ladder, phase) for x in threshold.sides(part))
                whole = self._moments(G, sp.S.One, 1)[0]
                function += at * G + (below * z * G + above * (whole - G)) / (1 - z)
        try:
            start, formula = self._sequence(normal(function), k)
            low = enumerate(self._chances(normal(function), start) if start else ())
        except Stuck:
            raise InputError("the formula would be too long") from None
        return cases([*((self._finished(x), sp.Eq(k, n)) for n, x in low), (formula, sp.true)])

    def _threshold_mean(self, symbol: sp.Symbol, of: sp.Expr, k: sp.Expr) -> Quantity:
        body = self._by_threshold(of, k)

        def are_sums(printed: Printed) -> Iterator[Identity]:
            threshold = self._threshold(of)
            assert threshold is not None
            yield Identity(
                self._expanded(printed[1].right), self._expanded(self._by_threshold(of, k))
            )
            for n in map(sp.Integer, range(min(self._ladder.start + 2, self._levels_summed))):
                moved = substitute(
                    substitute(of, self.values), {x: substitute(x, {k: n}) for x in threshold.tests}
                )
                yield Identity(
                    self._expanded(self._by_threshold(of, n)) + 1,
                    self._expanded(self._total(moved)) + 1,
                )

        step = Step(
            "As a sequence in the threshold, the mean has a generating function that follows from those of the phases.",
            self.shown([Equation(symbol, mean_of(of)), Equation(symbol, body)]),
            self.narrowed,
            are_sums,
            "its first terms equal the defining sums",
            _reading=self.reading(
                lambda: meanings_of(*self._parts) | {symbol: self._expanded(body)},
                lambda _: self._expanded(body),
            ),
        )
        return self._quantity(symbol, body, of, step)

    def _body(self, of: sp.Expr) -> sp.Expr:
        return self._finished(self._total(of))

    def mean(self, symbol: sp.Symbol, meaning: str, of: sp.Expr) -> Quantity:
        if threshold := self._threshold(of):
            return self._threshold_mean(symbol, of, threshold.place)
        body = self._body(of)
        bases = {
            base for _, terms in self._terms(of).values() for base in terms if not base.is_number
        }
        needs = tuple(
            Condition(abs(x) <= 1, "the mean is derived only within the unit disc")
            for x in sorted(bases, key=str)
        )
        step = Step(
            f"The {meaning} follows from the generating functions and their derivatives.",
            self.shown([Equation(symbol, mean_of(of)), Equation(symbol, body)]),
            self.narrowed.extended(conditions=needs),
            self._is_that_mean,
            "it equals the defining sum",
            _reading=self._reading.extended(lambda: {symbol: self._expanded(body)}),
        )
        return self._quantity(symbol, body, of, step, conditions=needs)

    def _high_levels(self, phase: Phase) -> tuple[int, sp.Expr]:
        """A formula for the probabilities, and the level from which it holds. Simple poles give powers."""
        function, n = self._functions[phase], self._ladder.level
        if self._ladder.is_linear:
            if (found := self._linear.coefficient(phase, n)) is None:
                raise InputError("the probabilities have no closed form")
            return 0, found
        return self._sequence(function, n)

    def _sequence(self, function: sp.Expr, n: sp.Expr) -> tuple[int, sp.Expr]:
        # In the rates alone, or one pole could be written in two ways and be taken for two.
        function = normal(substitute(function, dict(self.loads)))
        poles = [
            (coefficients(x, z) or [], times)
            for x, times in factors(function)[1]
            if times < 0 and x.has(z)
        ]
        if any(len(parts) != 2 or times != -1 for parts, times in poles):
            return 0, Coefficient(substitute(function, {z: BOUND}), n)
        top, bottom = (len(coefficients(x, z) or ()) for x in numerator_and_denominator(function))
        ratios = [-parts[1] / parts[0] for parts, _ in poles]
        powers = (
            self._finished(substitute(normal(function * (1 - x * z)), {z: 1 / x}))
            * self._finished(x) ** n
            for x in ratios
        )
        return max(top - bottom + 1, 0), sp.Add(*powers)

    @cached_property
    def _law(self) -> sp.Expr:
        ladder, branches = self._ladder, []
        others = [x for x in self.definition.symbols if x != ladder.level]
        for phase in self._equations.phases:
            here, (start, formula) = sp.And(*map(sp.Eq, others, phase)), self._high_levels(phase)
            low = enumerate(self._chances(self._functions[phase], start) if start else ())
            branches += [
                (self._finished(x), here & sp.Eq(ladder.level, n)) for n, x in low if x != 0
            ]
            branches += [(formula, here & (ladder.level >= start))] * (formula != 0)
        return cases([*branches, (sp.S.Zero, sp.true)])

    def distribution(self) -> Quantity:
        if objection_from(lambda: self._law):
            return super().distribution()
        symbol = P(*self.definition.symbols)
        return self._quantity(symbol, self._law, None, self._law_step(symbol), support=self.states)

    def _law_step(self, symbol: sp.Expr) -> Step:
        return Step(
            "The probabilities are the coefficients of the generating functions.",
            self.shown([Equation(symbol, self._law)]),
            self.narrowed,
            checked_by="they meet the balance equations",
            _reading=self._reading.instead(symbol, self._expanded(self._law)),
        )

    @cached_property
    def _meanings(self) -> Meanings:
        equations, ladder, found = self._equations, self._ladder, meanings_of(*self._parts)
        count = equations.regular_from + max(map(ladder.fall, ladder.tail)) + 1
        chances = []
        for phase, function in self._functions.items():
            found |= meaning_of(equations.G[phase](z), self._expanded(function))
            found |= meaning_of(equations.slope[phase](z), self._expanded(sp.diff(function, z)))
            for n, chance in enumerate(self._chances(function, count)):
                here = sp.And(*map(sp.Eq, self.definition.symbols, ladder.state(n, phase)))
                chances.append((self._expanded(chance), here))
        return found | meaning_of(
            P(*self.definition.symbols), cases([*chances, (sp.S.Zero, sp.true)])
        )

    @cached_property
    def _reading(self) -> MeanReading:
        return self.reading(
            lambda: self._meanings, self._total, (Parameter(z, example="1/3"),), z < 1
        )

    def _drift_step(self, sentence: str, tails: list[Tail], condition: Any, theorem: str) -> Step:
        name, equations = measure(self.new_name("drift")), []
        for rise, fall in (speeds for tail in tails for speeds in self._speeds(tail)):
            equations += [Equation(name, rise - fall), Equation(condition(rise, fall).holds)]
        classes = [space.states for tail in tails for space in lasting_classes(tail)]

        def checks(printed: Printed) -> Iterator[Check]:
            for phases, equation in zip(classes, printed[::2], strict=True):
                yield from is_mean_drift(equation.right, self._ladder, phases, self.narrowed)
            yield from self._reading.checks(printed[1::2], self.narrowed)

        return Step(sentence, tuple(equations), self.narrowed, checks, cites=theorem)

    @property
    def _stability_steps(self) -> list[Step]:
        steps, conditions = [], tuple(Equation(x.holds) for x in self._stability)
        if self._ladder.is_linear:
            sentence = "The solution is finite at z = 1, and so the chain stable, only if its pole lies beyond 1."
            steps += [Step(sentence, conditions, self.narrowed, _reading=self._reading)] * bool(
                conditions
            )
        elif conditions:
            sentence = (
                "At high levels the phases that last move as a chain of their own. "
                "The level's mean drift there must be negative."
            )
            steps.append(self._drift_step(sentence, [self._ladder.tail], stability, _DRIFT))
        else:
            sentence = "The chain is stable for all rates, since it is reset from every high level."
            steps.append(Step(sentence, (), self.narrowed, cites="Foster's criterion"))
        if self._trapped:
            sentence = "The chain leaves its first phases only from a low level, so they must not drift upwards."
            theorem = "a random walk on a finite chain comes down for certain unless its mean drift is positive"
            steps.append(self._drift_step(sentence, self._ladder.traps, no_escape, theorem))
        return steps

    @property
    def _root_steps(self) -> list[Step]:
        if not (self._roots and self._rational):
            return []
        roots, equations = self._rational.roots, []
        for spare, quantity in roots.named.items():
            if spare in roots.equations:
                equations.append(
                    Equation(substitute(quantity.body.args[0], {BOUND: quantity.symbol}), sp.S.Zero)
                )
            equations.append(
                Equation(
                    quantity.symbol,
                    quantity.body if quantity.definition is None else quantity.definition,
                )
            )
        meanings = {
            "r": "r is the reciprocal of a factor's only root outside it",
            "z": "z1 is a factor's only root inside it",
            "a": "a1 and on are the coefficients of the part of a factor whose roots are inside it",
        }
        said = "; ".join(dict.fromkeys(meanings[q.symbol.name[0]] for q in self._roots))
        sentence = f"The system's determinant has roots on both sides of the unit circle: {said}."
        return [
            Step(
                sentence,
                tuple(equations),
                self.narrowed,
                checked_by="each is such a root",
                cites=_ROUCHE,
                _reading=self._reading,
            )
        ]

    @cached_property
    def _steps(self) -> tuple[Step, ...]:
        equations, domain = self._equations, self.narrowed
        names = ", ".join(f"{G.name}(z)" for G in equations.G.values())
        are_all = len(equations.irregular) <= _MOST_SHOWN
        balance = Step(
            f"In each state the flow out equals the flow in{'' if are_all else '; these are the first and the repeating ones'}. "
            f"Let {names} be the sum over each phase of z^{self._ladder.level} times the probabilities.",
            self.shown([*equations.irregular[: None if are_all else 3], *equations.repeating]),
            domain,
            equations.are_balance,
            "each follows from the transitions",
        )
        transformed = Step(
            f"Multiplying by z^{self._ladder.level} and summing gives one equation for each phase that lasts.",
            self.shown(equations.transformed),
            domain,
            equations.are_transforms,
            "its coefficients are the balance equations",
        )
        shown = [
            Equation(equations.G[x](z), f)
            for x, f in self._functions.items()
            if sp.count_ops(f) <= _LONGEST_SHOWN
        ]
        boundary = equations.irregular[: len(self._ladder.boundary)]
        how = (
            "The other phases can be eliminated, which leaves a differential equation of first order."
            if self._ladder.is_linear
            else "Each function is finite in the unit disc, so its numerator vanishes at the determinant's roots there."
        )
        solved = Step(
            f"{how} With the balance at the boundary, and a total of 1, this gives the functions.",
            (*shown, Equation(sp.Add(*(G(1) for G in equations.G.values())), sp.S.One)),
            domain,
            lambda _: self._reading.checks([*equations.transformed, *boundary], domain),
            "they satisfy the equations above",
            _reading=self._reading,
        )
        if self._ladder.is_linear:
            return self.rules_step, balance, transformed, solved, *self._stability_steps
        return (
            self.rules_step,
            *self._stability_steps,
            balance,
            transformed,
            *self._root_steps,
            solved,
        )
