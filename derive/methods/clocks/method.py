"""When the embedded chain gives formulas for a user's chain, and the results with their steps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import sympy as sp

from derive.algebra.expressions import BOUND, indicator, substitute
from derive.algebra.polynomials import Stuck, leaves
from derive.base.budget import BudgetSpent, budgeted
from derive.base.errors import InputError
from derive.base.limits import METHOD_BUDGET
from derive.domains.parameters import Parameter, sequence
from derive.formulas.checks import Identity, is_zero
from derive.formulas.derivation import Printed, Step
from derive.formulas.quantity import Measure, Quantity, meanings_of
from derive.formulas.reading import Meanings
from derive.laws.law import is_certain
from derive.laws.normal_form import in_normal_form, with_transforms
from derive.laws.series import InTransforms, taylor_terms, with_limits
from derive.laws.unspecified import UNNAMED
from derive.methods.clocks.drift import clocked_speeds
from derive.methods.clocks.falling import Falling
from derive.methods.clocks.folded import Folded, raised_ladder, require_one_class
from derive.methods.clocks.rising import Rising
from derive.methods.clocks.roots import Roots, combined
from derive.methods.clocks.sentences import BALANCE, FOLLOW, RUNS
from derive.methods.finite_chain.exploration import split_by_clock
from derive.methods.general import mean_of
from derive.methods.levels.equations import z
from derive.methods.levels.ladder import Ladder, Phase, Tail
from derive.methods.levels.method import (
    MOST_LOW_STATES,
    MOST_PHASES_IN_FORMULAS,
    PartialGeneratingFunctions,
)
from derive.methods.method import Objection, objection_from
from derive.methods.states import P
from derive.methods.textbook import by_moments
from derive.notation.display import Equation

_LONGEST_SHOWN = 400
_NO_FORMULA = "a formula needs rates that give each clock rational eigenvalues, real roots, and a moderate length"
_PGF, _Z = sequence("pgf"), sp.Symbol("z", real=True)


def _has_transforms(function: sp.Expr) -> bool:
    return any(x != z and x.has(z) for x in leaves(function))


class EmbeddedLevels(PartialGeneratingFunctions):
    """The level-and-phase method, with the fresh starts of the clocks in place of the probabilities."""

    name = "the embedded chain"
    with_laws = (True,)
    _levels_summed = InTransforms.last_written_out

    @cached_property
    def _ladder(self) -> Ladder:
        if shaping := self.definition.shaping:
            raise InputError(f"{', '.join(map(str, shaping))} needs a value")
        self.require_embeddable()
        ladder = raised_ladder(self.definition)
        if ladder.is_linear:
            raise InputError("a rate grows with the level")
        if len(ladder.tail) > MOST_PHASES_IN_FORMULAS or len(ladder.boundary) > MOST_LOW_STATES:
            raise InputError(
                f"the limits are {MOST_PHASES_IN_FORMULAS} phases and {MOST_LOW_STATES} boundary states"
            )
        require_one_class(ladder, self.laws)
        return ladder

    @cached_property
    def _chain(self) -> Folded:
        return Folded(self._equations, self.new_name)

    def _speeds(self, tail: Tail) -> list[tuple[sp.Expr, sp.Expr]]:
        try:
            return clocked_speeds(tail, self._chain.far_clock, self._chain.batches)
        except Stuck:
            raise InputError(_NO_FORMULA) from None

    @cached_property
    def _outcome(self) -> tuple[Rising | Falling, Roots] | InputError:
        kinds: tuple[Callable[[Folded, Roots], Rising | Falling], ...] = (Rising, Falling)
        reason = _NO_FORMULA
        for kind in kinds:
            roots = Roots(self.narrowed.validated(), self.new_name)
            try:
                return budgeted(METHOD_BUDGET, partial(kind, self._chain, roots)), roots
            except BudgetSpent as spent:
                reason = str(spent)
            except Stuck:
                continue
        return InputError(reason)

    @property
    def _attempt(self) -> tuple[Rising | Falling, Roots] | None:
        return None if isinstance(self._outcome, InputError) else self._outcome

    @property
    def _solver(self) -> Rising | Falling:
        if isinstance(self._outcome, InputError):
            raise self._outcome
        return self._outcome[0]

    @property
    def _functions(self) -> Mapping[Phase, sp.Expr]:
        return self._solver.times

    @cached_property
    def _roots(self) -> list[Quantity]:
        return self._attempt[1].named if self._attempt else []

    def _finished(self, expr: sp.Expr) -> sp.Expr:
        assert self._attempt is not None
        found = by_moments(self._attempt[1].remainder(expr), self._chain.laws, self.loads)
        self._require_regular(found)
        return found

    def _require_regular(self, expr: sp.Expr) -> None:
        if self.laws and self._attempt and self._attempt[1].is_singular(expr):
            raise InputError("for this law two of its ratios coincide, and the formula is 0/0")

    def _chances(self, function: sp.Expr, count: int) -> list[sp.Expr]:
        known = min(count, self._levels_summed + 1) if _has_transforms(function) else count
        later = (self._sequence(function, sp.Integer(n))[1] for n in range(known, count))
        return [*taylor_terms(function, z, 0, known, self._chain.laws), *later]

    def _moments(self, function: sp.Expr, base: sp.Expr, count: int) -> list[sp.Expr]:
        if count == 1 and not base.is_number:
            return [in_normal_form(substitute(function, {z: base}))]
        terms = taylor_terms(function, z, base, count, self._chain.laws)
        return super()._moments(
            sp.Add(*(x * (z - base) ** k for k, x in enumerate(terms))), base, count
        )

    def _weighed(self, of: sp.Expr) -> list[tuple[sp.Expr, Mapping[Phase, sp.Expr]]]:
        parts = split_by_clock(of, *self.definition.clocks)
        return list(zip(parts, (self._solver.times, self._solver.rings), strict=True))

    def _total(self, of: sp.Expr) -> sp.Expr:
        try:
            total = combined([(1, super()._total(of))])
        except Stuck:
            raise InputError(_NO_FORMULA) from None
        if total.has(UNNAMED):
            raise InputError(
                "it needs a moment beyond the fourth, or a high derivative of a transform"
            )
        return total

    def _objection_to_total(self, of: sp.Expr) -> Objection:
        return super()._objection_to_total(of) or objection_from(lambda: self._body(of))

    def _quantity(
        self, symbol: sp.Expr, body: sp.Expr, of: sp.Expr | None, step: Step, **more: Any
    ) -> Quantity:
        found = super()._quantity(symbol, body, of, step, **more)
        # Digits are never taken from a truncation where they would pass for the formula's.
        if found.stable_form is not None and not is_certain(found.stable_form):
            found = replace(found, stable_form=None)
        return self.with_finite_moments(
            replace(found, support=sp.And(found.support, *(sp.Ne(x, 1) for x in self._bases(of))))
        )

    def _bases(self, of: sp.Expr | None) -> set[sp.Symbol]:
        """The symbols that it raises to the power of the level."""
        terms = () if of is None or self._threshold(of) else self._terms(of).values()
        return {base for _, own in terms for base in own if base.is_Symbol}

    def _body(self, of: sp.Expr) -> sp.Expr:
        body = super()._body(of)
        for base in self._bases(of):
            with suppress(Stuck):
                body = with_limits(body, base, self._chain.laws)
        return body

    def _sequence(self, function: sp.Expr, n: sp.Expr) -> tuple[int, sp.Expr]:
        if not _has_transforms(function):
            return super()._sequence(function, n)
        self._require_regular(function := with_transforms(function))
        return 0, InTransforms(substitute(function, {z: BOUND}), n)

    @property
    def measures(self) -> tuple[Measure, ...]:
        def derive(*_: Any) -> Quantity:
            own = type(self)(self.structure, self.domain.extended([Parameter(_Z, example="1/2")]))
            return own.mean(_PGF(_Z), "generating function", _Z**self._ladder.level)

        meaning = f"generating function of {self._ladder.level}"
        return (
            *super().measures,
            *[Measure(_PGF(_Z), meaning, derive, False)] * ("z" not in self.structure.names),
        )

    @cached_property
    def _meanings(self) -> Meanings:
        functions = {G: sp.Lambda(z, self._functions[x]) for x, G in self._equations.G.items()}
        named = (self._solver.unknowns | functions).items()
        return meanings_of(*self._parts) | {name: self._expanded(x) for name, x in named}

    def _hold(self, earlier: Sequence[Equation], printed: Printed) -> Iterator[Identity]:
        """The earlier equations, with the printed functions in place, and by the roots' equations."""
        assert self._attempt is not None
        (*solved, total), ladder = printed, self._ladder
        known = {G: sp.Lambda(z, self._functions[x]) for x, G in self._equations.G.items()}
        known |= {x.left.func: sp.Lambda(z, x.right) for x in solved}
        values = {G(1): self._moments(own.expr, sp.S.One, 1)[0] for G, own in known.items()}
        for equation in (*earlier, total):
            sides = self.definition.unlabelled(sp.Tuple(equation.left, equation.right))
            left, right = substitute(sides, {ladder.level: ladder.start + 1})
            if left.func == P and left not in self._solver.unknowns:
                function = known[self._equations.G[ladder.phase(left.args)]].expr
                left = self._chances(function, int(ladder.height(left.args)) + 1)[-1]
            gap = substitute(left - right, self._solver.unknowns | values | known)
            yield is_zero(self._attempt[1].remainder(gap))

    @cached_property
    def _solved_step_equations(self) -> list[Equation]:
        G = self._equations.G
        shown = (Equation(G[x](z), with_transforms(f)) for x, f in self._functions.items())
        total = Equation(sp.Add(*(x(1) for x in G.values())), sp.S.One)
        return [*(x for x in shown if sp.count_ops(x.right) <= _LONGEST_SHOWN), total]

    @cached_property
    def _steps(self) -> tuple[Step, ...]:
        assert self._attempt is not None
        solver, domain, level = self._solver, self.narrowed, self._ladder.level
        names = ", ".join(f"{G.name}(z)" for G in self._equations.G.values())
        sums = f"Let {names} be the sum over each phase of z^{level} times the probabilities."
        is_rising = isinstance(solver, Rising)
        form = (
            f"{sums} Let B be the same for the fresh starts, or where no clock runs, for the probabilities."
            if is_rising
            else "While a clock runs the level does not rise, so at high levels the starts fall geometrically."
        )
        runs, balance = self.shown(solver.run_equations), self.shown(solver.balance_equations)

        def follow(runs: Printed, balance: Printed) -> Iterator[Identity]:
            plain = self.definition.unlabelled
            return solver.follow(
                *(
                    [Equation(*map(plain, (x.left, x.right, x.when))) for x in own]
                    for own in (runs, balance)
                )
            )

        start = self._chain.links.start
        first = Step(
            f"{RUNS.format(start.name)} {form}",
            runs,
            domain,
            partial(follow, balance=balance),
            FOLLOW,
        )
        second = Step(
            BALANCE, balance, domain, partial(follow, runs), "each follows from the transitions"
        )
        earlier = [*(x for x in runs if x.left.func != start), *balance]
        roots = self._attempt[1]
        rooted = Step(
            "The determinant of these equations has a real root in the unit disc.",
            (*roots.equations, *(Equation(x.symbol, x.body) for x in roots.named)),
            domain,
            checked_by="it is such a root",
            _reading=self._reading,
        )
        solved = Step(
            f"{solver.how} {sums * (not is_rising)}".strip(),
            tuple(self._solved_step_equations),
            domain,
            partial(self._hold, earlier),
            "they satisfy the equations above",
        )
        return (
            self.rules_step,
            *self._stability_steps,
            first,
            second,
            *[rooted] * bool(roots.named),
            solved,
        )

    def _law_step(self, symbol: sp.Expr) -> Step:
        ladder = self._ladder
        first = ladder.boundary[-1]
        event = indicator(sp.And(*map(sp.Eq, self.definition.symbols, first)))

        def are_coefficients(printed: Printed) -> Iterator[Identity]:
            law = self._expanded(self.definition.unlabelled(printed[0].right))
            for state in self._chain.states(below=ladder.start + 1):
                chance = self._chances(
                    self._functions[ladder.phase(state)], ladder.height(state) + 1
                )[-1]
                there = dict(zip(self.definition.symbols, state, strict=True))
                yield Identity(substitute(law, there) + 1, self._expanded(chance) + 1)

        return Step(
            "The probabilities are the coefficients of the generating functions.",
            self.shown([Equation(symbol, self._law), Equation(P(*first), mean_of(event))]),
            self.narrowed,
            are_coefficients,
            "they are so on the first levels",
            _reading=self._reading.instead(symbol, self._expanded(self._law)),
        )
