"""The steps from the jumps to the kernel equation."""

from collections.abc import Iterator
from functools import cached_property

import sympy as sp

from derive.algebra.cases import settled
from derive.algebra.expressions import indicator, new_index, substitute, sum_over
from derive.algebra.facts import Facts
from derive.algebra.tidy import factored
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter, n, sequence, whole
from derive.formulas.checks import Identity
from derive.formulas.derivation import Printed, Step
from derive.formulas.reading import Reading, meaning_of
from derive.methods.generating_function.batch import g, near_one, z
from derive.methods.generating_function.chain import Chain
from derive.methods.states import DISTRIBUTION_AT_T, STATE, P, dp_dt, p, spelling
from derive.notation.display import Equation
from derive.notation.printer import Rate

pgf = sequence("pgf")
IN_DISC = Condition((z >= -1) & (z <= 1), "a generating function is given on [-1, 1]")
ARGUMENT = Parameter(z, example="1/2")


class Equations:
    def __init__(self, chain: Chain, domain: Domain) -> None:
        self._chain, self._domain = chain, domain

    @cached_property
    def _states(self) -> list[tuple[sp.Expr, sp.Basic]]:
        """The states with a balance equation of their own, and then all the others."""
        rises = [
            int(jump.by) for jump in self._chain.jumps if jump.by is not None and not jump.is_down
        ]
        first = max(self._chain.regular_from + max(rises, default=0), 1)
        return [*((sp.Integer(state), sp.true) for state in range(first)), (n, sp.Ge(n, first))]

    @cached_property
    def balance(self) -> Step:
        chain, origin = self._chain, whole("i")
        equations = tuple(
            Equation(
                settled(chain.outflow(state, P), Facts().given([when])),
                settled(chain.inflow(state, P), Facts().given([when])),
                when,
            )
            for state, when in self._states
        )

        def identities(printed: Printed) -> Iterator[Identity]:
            point_mass = sp.Lambda(n, indicator(sp.Eq(n, origin)))
            for (state, when), equation in zip(self._states, printed, strict=True):
                weight = substitute(equation.right - equation.left, {P: point_mass})
                yield Identity(weight, chain.entry(origin, state), when, (STATE, Parameter(origin)))

        return Step(
            "In the steady state, the flow out of each state equals the flow into it.",
            equations,
            self._domain,
            identities,
            "each probability enters each equation with its entry of the generator",
        )

    @cached_property
    def forward(self) -> Step:
        drift = self._chain.inflow(n, p) - self._chain.outflow(n, p)
        in_time = (
            substitute(e.right - e.left, {P: sp.Lambda(n, p(n))}) for e in self.balance.equations
        )
        return Step(
            "At time t, a state's probability grows by what flows in, less what flows out.",
            tuple(
                Equation(Rate(p(state)), net, when)
                for (state, when), net in zip(self._states, in_time, strict=True)
            ),
            self._domain,
            _reading=Reading(
                lambda: meaning_of(dp_dt(n), drift), (STATE, DISTRIBUTION_AT_T), spelling=spelling
            ),
        )

    def _boundary_term(self, state: sp.Expr, facts: Facts) -> sp.Expr:
        chain = self._chain
        return factored(z**state * chain.kernel - z**chain.depth * settled(chain.row(state), facts))

    @cached_property
    def numerator(self) -> sp.Expr:
        """The right side of the kernel equation: what the boundary states leave over."""
        boundary, index = self._chain.boundary, new_index("i")
        if boundary.is_Integer:
            return sp.Add(
                *(self._boundary_term(sp.Integer(i), Facts()) * P(i) for i in range(boundary))
            )
        term = self._boundary_term(index, Facts().within(index, 0, boundary - 1))
        return sum_over(term * P(index), index, 0, boundary - 1)

    @cached_property
    def kernel(self) -> Step:
        chain, index = self._chain, new_index("n")

        def identities(printed: Printed) -> Iterator[Identity]:
            point_mass = {P: sp.Lambda(index, indicator(sp.Eq(index, n))), pgf: sp.Lambda(z, z**n)}
            for equation, net in zip(printed, (0, z**chain.depth * chain.row(n)), strict=True):
                left = substitute(equation.left - equation.right, point_mass)
                yield Identity(left + 1, sp.S(net + 1), IN_DISC.holds, (STATE, ARGUMENT))

        return Step(
            "Multiply the equation of state n by the n-th power of z, and add. This gives the kernel equation, "
            "in which only the boundary states' probabilities are unknown.",
            (
                Equation(pgf(z), sum_over(P(index) * z**index, index, 0, sp.oo)),
                Equation(chain.kernel * pgf(z), self.numerator),
            ),
            self._domain,
            identities,
            "each state contributes its row of the generator, applied to the powers of z",
        )

    @cached_property
    def stability(self) -> Step:
        chain, holds = self._chain, self._chain.stability.holds
        step = sp.Dummy()
        slope = sp.diff(near_one(chain.increment, step), step).subs(step, 0)
        return Step(
            "The queue is stable if the repeating part drifts downwards.",
            (Equation(holds),),
            self._domain,
            lambda printed: [Identity(slope, printed[0].left.lts - printed[0].left.gts)],
            "the drift is the kernel's slope at z = 1",
            "Foster's criterion, as the jumps have finite means",
        )

    @cached_property
    def recursion(self) -> Equation | None:
        """For a chain that falls by 1: the flows across the cut above n, all of one sign."""
        chain, origin, size = self._chain, new_index("k"), new_index("j")
        if chain.regular_from > 0 or chain.depth != 1:
            return None
        beyond = {
            jump: 1 - sum_over(g(size), size, 1, n - origin)
            if jump.by is None
            else indicator(origin + jump.by > n)
            for jump in chain.jumps
            if not jump.is_down
        }
        up = sum_over(
            sp.Add(*(jump.rate * chance for jump, chance in beyond.items())) * P(origin),
            origin,
            0,
            n,
        )
        return Equation(sp.Add(*(jump.rate for jump in chain.jumps if jump.is_down)) * P(n + 1), up)
