"""A finite chain with clocks or batches: formulas while it is small, and numbers at any size."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import sympy as sp

from derive.algebra.expressions import UNDEFINED, cases, indicator, substitute
from derive.algebra.polynomials import Stuck
from derive.base.budget import BudgetSpent, budgeted
from derive.base.errors import DomainError, InputError
from derive.base.limits import METHOD_BUDGET
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, sequence
from derive.formulas.checks import Identity, is_zero
from derive.formulas.derivation import Printed, Step
from derive.formulas.quantity import Quantity
from derive.formulas.reading import Meanings, meaning_of
from derive.laws.normal_form import with_transforms
from derive.methods.clocks.drift import in_the_law
from derive.methods.clocks.listed import Finite, linear, transposed
from derive.methods.clocks.sentences import BALANCE, FOLLOW, RUNS
from derive.methods.finite_chain.exploration import (
    State,
    StateSpace,
    formula_over_states,
    split_by_clock,
    stays_small,
)
from derive.methods.finite_chain.numbers import OrInNumbers
from derive.methods.finite_chain.space import explored
from derive.methods.general import GeneralMethod, mean_of
from derive.methods.given_laws import batch_of, last_distinct_size
from derive.methods.states import P
from derive.notation.display import Equation
from derive.process.definition import Batch

MOST_STATES_IN_FORMULAS = 16
_NO_FORMULA = f"a formula needs at most {MOST_STATES_IN_FORMULAS} states, rational eigenvalues and a moderate length"


class EmbeddedChain(GeneralMethod):
    name = "the embedded finite chain"
    with_laws = (True,)

    @cached_property
    def _space(self) -> StateSpace | None:
        """None while a size is a symbol, and for batches in a large chain, whose law then picks the links."""
        definition = self.definition
        if definition.shaping:
            return None
        counts = {x.law: last_distinct_size(definition, x.law, 0) for x in definition.batches}
        if max(counts.values(), default=0) > MOST_STATES_IN_FORMULAS:
            return None
        return explored(replace(definition, batches=self._batches), ())

    @cached_property
    def _batches(self) -> tuple[Batch, ...]:
        counts = {
            x.law: last_distinct_size(self.definition, x.law, 0) for x in self.definition.batches
        }
        return tuple(
            batch_of(x, self.laws[x], n) if x in self.laws else Batch.in_symbols(x, n)
            for x, n in counts.items()
        )

    @cached_property
    def narrowed(self) -> Domain:
        for variable in self.definition.unbounded:
            if not stays_small(self.definition):
                raise InputError(f"{variable} is unbounded")
        self.require_sound_clocks()
        ranges = (
            Condition(v.low <= v.high, f"the range of {v.symbol} is empty")
            for v in self.definition.variables
            if v.high is not sp.oo
        )
        domain = self.domain.extended(conditions=ranges).validated()
        return domain.extended(conditions=self._space.conditions if self._space else ())

    @cached_property
    def _outcome(self) -> Finite | str:
        """The solution, or why there is no formula."""
        if self._space is None or len(self._space.states) > MOST_STATES_IN_FORMULAS:
            return _NO_FORMULA
        start = sequence(self.new_name("b"))
        chances = in_the_law([x for x in self._batches if x.law not in self.laws])
        try:
            return budgeted(METHOD_BUDGET, partial(Finite, self._space, start, chances))
        except BudgetSpent as spent:
            return str(spent)
        except Stuck:
            return _NO_FORMULA

    @property
    def _solved(self) -> Finite | None:
        return None if isinstance(self._outcome, str) else self._outcome

    def _total(self, of: sp.Expr) -> sp.Expr:
        assert self._solved is not None and self._space is not None
        parts = split_by_clock(substitute(of, self.values), *self.definition.clocks)
        values = [formula_over_states(x, self.definition.symbols) for x in parts]
        for state in self._space.states:
            if any(value(state).has(*UNDEFINED) for value in values):
                raise DomainError(
                    f"the measure is undefined in the state {self.definition.named(state)}"
                )
        return self._solved.mean(*values)

    def _is(self, state: State) -> sp.Basic:
        return sp.And(*map(sp.Eq, self.definition.symbols, state))

    @cached_property
    def _law(self) -> sp.Expr:
        assert self._space is not None
        chances = (
            (with_transforms(self._total(indicator(x))), x)
            for x in map(self._is, sorted(self._space.states))
        )
        return cases([*chances, (sp.S.Zero, sp.true)])

    def _meanings(self) -> Meanings:
        assert self._solved is not None
        starts = {
            self._solved.links.unknown(x): y
            for x, y in self._solved.starts.items()
            if self._solved.links.clock(x)
        }
        return starts | meaning_of(P(*self.definition.symbols), self._law)

    @cached_property
    def _steps(self) -> tuple[Step, ...]:
        assert self._solved is not None and self._space is not None
        solved, links, states = self._solved, self._solved.links, sorted(self._space.states)
        times = transposed({links.unknown(x): run.times for x, run in solved.runs.items()})
        clocked = [x for x in states if links.clock(x)]
        runs = self.shown(Equation(P(*x), linear(times[x])) for x in clocked)
        balance = self.shown(
            Equation(
                linear({links.unknown(x): links.own_share(x)}),
                linear({links.unknown(y): w for y, w in solved.inflows[x].items()}),
            )
            for x in solved.runs
        )

        def follow(runs: Printed, balance: Printed) -> Iterator[Identity]:
            plain = self.definition.unlabelled
            chances = {x: P(*x) for x in states} | {
                x: plain(own.right) for x, own in zip(clocked, runs, strict=True)
            }
            gaps = dict.fromkeys(states, sp.S.Zero) | {
                x: plain(own.left - own.right) for x, own in zip(solved.runs, balance, strict=True)
            }
            values = {
                x: y for clock in self.definition.clocks for x, y in clock.if_exponential().items()
            }
            return links.follows({x: links.unknown(x) for x in solved.runs}, chances, gaps, values)

        def hold(printed: Printed) -> Iterator[Identity]:
            for equation in (*runs, *balance, *printed):
                gap = substitute(
                    self.definition.unlabelled(equation.left - equation.right), self._meanings()
                )
                yield is_zero(gap)

        (total,) = self.shown([Equation(sp.Add(*(P(*x) for x in states)), sp.S.One)])
        first = Step(
            RUNS.format(links.start.name),
            runs,
            self.narrowed,
            partial(follow, balance=balance),
            FOLLOW,
        )
        return (
            self.rules_step,
            *[first] * bool(runs),
            Step(
                BALANCE,
                balance,
                self.narrowed,
                partial(follow, runs),
                "each follows from the transitions",
            ),
            Step(
                "With a total of 1, these linear equations have one solution.",
                (total,),
                self.narrowed,
                hold,
                "it satisfies the equations above",
            ),
        )

    def _in_numbers(self, symbol: sp.Expr, of: sp.Expr | None) -> Quantity:
        found = self.numerical(symbol, of)
        if shaping := self.definition.shaping:
            return replace(
                found,
                no_formula=f"give a value for {', '.join(map(str, shaping))}, on which the states depend",
            )
        reason = self._outcome if isinstance(self._outcome, str) else _NO_FORMULA
        return replace(found, no_formula=reason)

    def _quantity(
        self,
        symbol: sp.Expr,
        body: sp.Expr,
        of: sp.Expr | None,
        sentence: str,
        *equations: Equation,
    ) -> Quantity:
        step = Step(
            sentence,
            self.shown([*equations, Equation(symbol, body)]),
            self.narrowed,
            checked_by="it equals the defining sum",
            _reading=self.reading(
                lambda: {**self._meanings(), **meaning_of(symbol, body)}, self._total
            ),
        )
        # With two of its rates equal, the formula is 0/0.
        numbers = OrInNumbers(body, self.in_numbers(symbol.name, of))
        has_laws = len(self.laws) == len(self.definition.laws)
        return Quantity(
            symbol, body, steps=(*self._steps, step), stable_form=numbers if has_laws else None
        )

    def mean(self, symbol: sp.Symbol, meaning: str, of: sp.Expr) -> Quantity:
        with suppress(Stuck):
            if self._solved is not None:
                body = with_transforms(self._total(of))
                return self._quantity(
                    symbol,
                    body,
                    of,
                    f"The {meaning} is a sum over the states.",
                    Equation(symbol, mean_of(of)),
                )
        return self._in_numbers(symbol, of)

    def distribution(self) -> Quantity:
        symbol = P(*self.definition.symbols)
        with suppress(Stuck):
            if self._solved is not None and self._space is not None:
                first = min(self._space.states)
                equation = Equation(P(*first), mean_of(indicator(self._is(first))))
                found = self._quantity(
                    symbol, self._law, None, "These are the probabilities.", equation
                )
                return replace(found, support=self.states)
        return replace(self._in_numbers(symbol, None), support=self.states)
