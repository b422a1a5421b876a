"""First passages of a birth-death chain of any size, as sums over the states on the way."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import sympy as sp

from derive.algebra.cases import settled
from derive.algebra.expressions import cases, new_index, product_over, substitute, sum_over
from derive.algebra.polynomials import Stuck, coefficients
from derive.algebra.signs import NONNEGATIVE, NONPOSITIVE, POSITIVE
from derive.base.errors import Infinite, InputError
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, n
from derive.formulas.averages import closed_sum
from derive.methods.birth_death.chain import (
    Chain,
    decay_exponent,
    diverges_at_one,
    far_ratio,
    limiting_ratio,
)
from derive.methods.one_variable import one_variable
from derive.methods.states import k, pieces
from derive.process.definition import Definition

INFINITE_MEAN = "the mean is infinite, or the passage may never end"


def _ends(until: sp.Basic, start: sp.Expr, top: sp.Expr, domain: Domain) -> dict[int, sp.Expr]:
    """By the side of the start, the nearest state that ends the passage."""
    found = {}
    for test in sp.Or.make_args(until):
        if (
            not test.is_Relational
            or test.rel_op == "!="
            or n not in test.args
            or (test.lhs - test.rhs).coeff(n) not in (1, -1)
        ):
            raise Stuck
        test = test if test.lhs == n else test.reversed
        place = test.rhs + {">": 1, "<": -1}.get(test.rel_op, 0)
        signs = domain.facts.signs(place - start)
        is_above = ">" in test.rel_op or (
            test.rel_op == "==" and place != 0 and (place == top or signs <= NONNEGATIVE)
        )
        if (side := 1 if is_above else -1) in found or (
            test.rel_op == "==" and side < 0 and place != 0 and not signs <= NONPOSITIVE
        ):
            raise Stuck
        found[side] = place
    return found


def _degree(polynomial: sp.Expr) -> int:
    if (parts := coefficients(polynomial, n)) is None:
        raise Stuck
    return len(parts) - 1


class Line:
    """The chain runs between ``low`` and ``high``, each of which ends it or is None.

    The difference of the backward equation's solution meets a recurrence of first order, so the solution is a
    double sum. It raises Stuck for any other chain or end. See Karlin and Taylor, A First Course in Stochastic
    Processes, section 4.7.
    """

    def __init__(self, definition: Definition, until: sp.Basic, domain: Domain) -> None:
        try:
            line = one_variable(definition)
            self.start, self.top = definition.variables[0].start, line.high
            ends = _ends(line.in_n(until), self.start, line.high, domain)
            if not line.is_birth_death or (definition.is_discrete and not ends):
                raise Stuck
            self.low, self.high, self.in_n = ends.get(-1), ends.get(1), line.in_n
            between = [
                self.start >= (self.low or 0),
                self.start <= (self.top if self.high is None else self.high),
            ]
            if self.high is not None and self.top is not sp.oo:
                between.append(self.high <= self.top)
            self.conditions = [
                Condition(x, "the start must lie in its range, before the end")
                for x in between
                if x != sp.true
            ]
            self.domain = domain.extended(conditions=self.conditions)
            self.birth, self.death = (line.rate(sp.Integer(step)) for step in (1, -1))
            self.is_ruinous = (
                self.low is None and settled(substitute(self.birth, {n: 0}), self.domain.facts) == 0
            )
            self.low = sp.S.Zero if self.is_ruinous else self.low
            self.first = sp.S.Zero if self.low is None else self.low + 1
            self.last = self.top if self.high is None else self.high - 1
            self.conditions += [
                replace(x, over=(self.first, self.last)) for x in line.signs if not self._is_sure(x)
            ]
            self.domain = domain.extended(conditions=self.conditions)
            last_up = self.last - 1 if self.high is None else self.last
            self._up = self._on(
                self.birth, self.first, last_up, must_be_positive=self.high is not None
            )
            self._down = self._on(
                self.death,
                sp.S.One if self.low is None else self.first,
                self.last,
                must_be_positive=self.low is not None,
            )
        except InputError:
            raise Stuck from None

    def _is_sure(self, sign: Condition) -> bool:
        return bool(self.domain.holds_for_every_state(replace(sign, over=(self.first, self.last))))

    def _on(
        self, rate: sp.Expr, first: sp.Expr, last: sp.Expr, *, must_be_positive: bool
    ) -> sp.Expr:
        """Its one form on those states, if it has one."""
        facts = self.domain.facts
        stretches = pieces(substitute(rate, {n: k}), first, last, facts)
        if must_be_positive and any(
            facts.within(k, a, b).signs(x) != POSITIVE for a, b, x in stretches
        ):
            raise Stuck
        return (
            substitute(stretches[0][2], {k: n})
            if len(stretches) == 1
            else settled(rate, facts.within(n, first, last))
        )

    @cached_property
    def is_constant(self) -> bool:
        return not sp.Tuple(self._up, self._down).has(n)

    @property
    def is_endless(self) -> bool:
        return self.last is sp.oo

    def _product(self, ratio: sp.Expr, first: sp.Expr, last: sp.Expr) -> sp.Expr:
        return product_over(ratio, n, first, last) if ratio.has(n) else ratio ** (last - first + 1)

    def _closed(self, total: Callable[[sp.Expr, sp.Expr], sp.Expr], domain: Domain) -> sp.Expr:
        """With equal rates as a case of their own."""
        general, gap = total(self._up, self._down), self._up - self._down
        if not self.is_constant or 0 not in domain.facts.signs(gap) or gap == 0:
            return closed_sum(general, domain) or general
        apart = closed_sum(general, domain.extended(conditions=[Condition(sp.Ne(gap, 0))]))
        equal = closed_sum(total(self._down, self._down), domain)
        return (
            general
            if apart is None or equal is None
            else cases([(apart, sp.Ne(self._up, self._down)), (equal, sp.true)])
        )

    def _share(self, up: sp.Expr, down: sp.Expr, state: sp.Expr) -> sp.Expr:
        """The chance to reach the high end first."""
        assert self.low is not None and self.high is not None
        j = new_index("j")
        weight = self._product(down / up, self.first, j)
        return sum_over(weight, j, self.low, state - 1) / sum_over(
            weight, j, self.low, self.high - 1
        )

    def chance(self, state: sp.Expr, domain: Domain) -> sp.Expr:
        if self.is_ruinous:
            return self._closed(lambda up, down: self._share(up, down, state), domain)
        if all(domain.implies(x.holds) for x in self.finite_moment(sp.S.One, 1)):
            return sp.S.One
        if not self.is_constant or self.low is None:
            raise Stuck
        return cases(
            [
                (sp.S.One, self._up <= self._down),
                ((self._down / self._up) ** (state - self.low), sp.true),
            ]
        )

    @cached_property
    def _limit(self) -> sp.Expr:
        """That of the birth rate over the death rate."""
        if (limit := limiting_ratio(Chain(self._up, self._down), self.domain.facts)) is None:
            raise Stuck
        return limit

    def finite_moment(self, cost: sp.Expr, order: int) -> list[Condition]:
        """Under which that moment of the cost is finite: by the ratio test, and at a limit of 1 by Gauss's."""
        if not self.is_endless:
            return []
        facts = self.domain.facts
        ratio = far_ratio(Chain(self._up, self._down), facts)
        if self._limit != 1:
            top, bottom = (
                sp.fraction(self._limit) if self._limit is not sp.oo else (sp.S.One, sp.S.Zero)
            )
            is_sharp = diverges_at_one(ratio, facts) and not cost.has(n)
            return [
                Condition(
                    sp.Lt(top, bottom),
                    INFINITE_MEAN,
                    failure=Infinite,
                    is_open_at_equality=not is_sharp,
                )
            ]
        if (exponent := decay_exponent(ratio)) is None:
            raise Stuck
        # The mean from n has the degree of the cost, plus 2, less that of the rates. It is the next moment's cost.
        degree = order * _degree(cost) + (order - 1) * (2 - _degree(self._down))
        return [Condition(sp.Lt(degree + 1, exponent), INFINITE_MEAN, failure=Infinite)]

    def _step_at_the_edge(self, cost: sp.Expr) -> sp.Expr:
        """The mean cost d(n) of going from n to n - 1, where the rates' ratio tends to 1.

        It solves down(n) d(n) - up(n) d(n + 1) = cost(n). A polynomial that does so is the least solution.
        """
        unknowns = sp.symbols(f"d:{max(_degree(cost) - _degree(self._down) + 2, 1)}", cls=sp.Dummy)
        step = sp.Add(*(x * n**power for power, x in enumerate(unknowns)))
        gap = self._down * step - self._up * substitute(step, {n: n + 1}) - cost
        solutions = sp.linsolve(coefficients(gap, n) or [1], unknowns)
        if not solutions or sp.Tuple(*solutions).has(*unknowns):
            raise Stuck
        return substitute(step, dict(zip(unknowns, *solutions, strict=True)))

    def gathered(
        self, cost: Callable[[sp.Expr, sp.Expr], sp.Expr], state: sp.Expr, domain: Domain
    ) -> sp.Expr:
        """The mean of a cost in n, which may depend on the two rates."""
        return self._closed(lambda up, down: self.summed(cost(up, down), up, down, state), domain)

    def summed(self, cost: sp.Expr, up: sp.Expr, down: sp.Expr, state: sp.Expr) -> sp.Expr:
        i, j = new_index("i"), new_index("j")
        if self.high is None:
            assert self.low is not None
            if self.is_endless and self._limit == 1:
                step = substitute(self._step_at_the_edge(cost), {n: j})
                return sum_over(step, j, self.low + 1, state)
            ratio = up / down
            inner = sum_over(
                substitute(cost / down, {n: i}) * self._product(ratio, j, i - 1), i, j, self.last
            )
            inner = substitute(cost / down, {n: j}) if up == 0 else inner
            is_one_step = state == self.low + 1
            return (
                substitute(inner, {j: state})
                if is_one_step
                else sum_over(inner, j, self.low + 1, state)
            )
        inner = sum_over(
            substitute(cost / up, {n: i}) * self._product(down / up, i + 1, j), i, self.first, j
        )
        inner = substitute(cost / up, {n: j}) if down == 0 else inner
        if self.low is None:
            return sum_over(inner, j, state, self.last)
        return self._share(up, down, state) * sum_over(inner, j, self.low, self.last) - sum_over(
            inner, j, self.low, state - 1
        )

    def transform(self, kill: sp.Expr, state: sp.Expr) -> sp.Expr:
        """Downwards at constant rates each step is alike, and its transform the smaller root of a quadratic."""
        if not (self.is_endless and self.is_constant and self.low is not None) or kill.has(n):
            raise Stuck
        total = self._up + self._down + kill
        return ((total - sp.sqrt(total**2 - 4 * self._up * self._down)) / (2 * self._up)) ** (
            state - self.low
        )
