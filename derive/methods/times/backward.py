"""Kolmogorov's backward equations of a small listed chain, as printed, checked and solved."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.polynomials import Stuck
from derive.algebra.tidy import factored
from derive.base.budget import budgeted
from derive.base.limits import METHOD_BUDGET
from derive.domains.domain import Domain
from derive.domains.parameters import sequence
from derive.formulas.checks import Identity, is_zero
from derive.formulas.derivation import Printed, Step
from derive.methods.clocks.roots import null_vector
from derive.methods.finite_chain.exploration import State
from derive.methods.times.listing import Listing
from derive.notation.display import Equation

MOST_STATES_IN_FORMULAS, _MOST_SHOWN, _LONGEST = 40, 8, 3_000
OfState = Callable[[State], sp.Expr]


class Backward:
    """Solves (out + kill) u = source + the sum of each rate times u at its target, with u given where the chain rests.

    This is conditioning on the first move. It raises Stuck or BudgetSpent where the formulas grow too long.
    See Norris, Markov Chains, sections 3.3 and 4.2.
    """

    def __init__(
        self, states: Listing, name: str, kill: OfState, source: OfState, resting: Mapping[int, Any]
    ) -> None:
        self._states, self._kill, self._source, self.u = states, kill, source, sequence(name)
        self._resting = {states.states[i]: sp.S(value) for i, value in resting.items()}
        self._inner = [x for x in states.states if x not in self._resting]
        rows, self.equations = list[dict[Any, sp.Expr]](), list[Equation]()
        for state, row in zip(states.states, states.rows, strict=True):
            if state not in self._resting:
                onward = {states.states[j]: rate for j, rate in row.items()}
                out = sp.Add(*row.values()) + kill(state)
                self.equations.append(
                    Equation(
                        out * self.u(*state),
                        source(state) + sp.Add(*(x * self._at(y) for y, x in onward.items())),
                    )
                )
                known = source(state) + sp.Add(
                    *(x * self._resting.get(y, 0) for y, x in onward.items())
                )
                rows.append(
                    {y: x for y, x in onward.items() if y not in self._resting}
                    | {state: -out, None: known}
                )
        found = budgeted(METHOD_BUDGET, partial(null_vector, rows, [None, *self._inner]))
        if (
            found is None
            or found[None] == 0
            or sp.count_ops(found.get(states.states[0], 0)) > _LONGEST
        ):
            raise Stuck
        self.values = self._resting | {x: found[x] / found[None] for x in self._inner}
        self.first = factored(self.values[states.states[0]])

    def _at(self, state: State) -> sp.Expr:
        return self._resting.get(state, self.u(*state))

    @property
    def meanings(self) -> dict[sp.Expr, sp.Expr]:
        return {self.u(*state): value for state, value in self.values.items()}

    def _follow(self, printed: Printed) -> Iterator[Identity]:
        """Straight from the transitions; and the solution meets each."""
        definition = self._states.definition
        for state, equation in zip(self._inner, printed, strict=False):
            here = dict(zip(definition.symbols, state, strict=True))
            moves = (
                substitute(sp.Tuple(x.rate, *x.to), here)
                for x in definition.transitions
                if substitute(x.when, here) == sp.true
            )
            drift = sp.Add(*(rate * (self._at(tuple(to)) - self.u(*state)) for rate, *to in moves))
            gap = equation.right - equation.left
            yield is_zero(gap - drift - self._source(state) + self._kill(state) * self.u(*state))
        for equation in self.equations:
            yield is_zero(substitute(equation.right - equation.left, self.meanings))

    def step(self, meaning: str, domain: Domain) -> Step:
        more = "; these are the first" * (len(self.equations) > _MOST_SHOWN)
        return Step(
            f"Let {self.u.name} be {meaning}, by the starting state. The first move gives one equation for each{more}.",
            tuple(self.equations[:_MOST_SHOWN]),
            domain,
            self._follow,
            "each follows from the transitions, and the solution meets them all",
        )
