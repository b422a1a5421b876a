"""A finite chain's measures: formulas while they are small enough, and numbers at any size."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import sympy as sp

from derive.algebra.expressions import UNDEFINED, substitute, sum_over
from derive.algebra.polynomials import Stuck
from derive.base.errors import DomainError
from derive.domains.domain import Domain
from derive.domains.parameters import sequence
from derive.formulas.averages import mean_symbol
from derive.formulas.checks import Identity
from derive.formulas.derivation import Printed, Step
from derive.formulas.quantity import Quantity, Route
from derive.formulas.reading import few_points
from derive.laws.law import Recipe
from derive.methods.finite_chain.exploration import State, StateSpace, formula_over_states
from derive.methods.finite_chain.formulas import Formulas
from derive.methods.finite_chain.numbers import ChainValue, Reached, Stationary
from derive.methods.finite_chain.reading import ChainReading, P, listed_rates, space_at
from derive.methods.finite_chain.space import explored
from derive.notation.display import Equation
from derive.process.definition import Definition
from numeric.errors import OutOfReach

MOST_STATES_IN_FORMULAS = 250
_MOST_STATES_SHOWN, _MOST_STATES_IN_PROOF, _MOST_SUMS_SHOWN = 8, 16, 3
_MOST_TERMS_COMPILED, _LONGEST_SHOWN = 500, 400


class Solution:
    """Solves P Q = 0 on the one closed class that the chain reaches from its start.

    The states are listed and then eliminated one by one. By the matrix-tree theorem each weight is
    a polynomial in the rates, so every measure is a rational function of them.

    It fails for two closed classes. It gives numbers alone while a size is a symbol, and where the
    polynomials grow too large. See Anantharam and Tsoucas, A Proof of the Markov Chain Tree Theorem.

    >>> from derive.process.definition import Transition, Variable
    >>> i = sp.Symbol("i", integer=True)
    >>> forward = Transition(sp.true, 1 + i, (sp.Piecewise((i + 1, i < 2), (0, True)),))
    >>> ring = Definition((Variable(i, *sp.S((0, 2, 0))),), (forward,))
    >>> Solution(ring, [i], Domain(())).mean(sp.Symbol("L"), i).body
    7/11
    """

    def __init__(self, definition: Definition, means: Iterable[sp.Expr], domain: Domain) -> None:
        self._definition, self._means, self._symbols = definition, list(means), definition.symbols
        self._values = {
            symbol: x for symbol, x in domain.values.items() if isinstance(symbol, sp.Symbol)
        }
        self._unshaped = [x for x in definition.shaping if not self._values.get(x, x).is_number]
        given = tuple((x, self._values[x]) for x in definition.parameters if x in self._values)
        self.space: StateSpace | None = None if self._unshaped else explored(definition, given)
        self.domain = domain.extended(conditions=self.space.conditions if self.space else ())
        self.why_no_formula = (
            f"give a value for {', '.join(map(str, self._unshaped))}, on which the states depend"
        )

    def _over_states(self, of: sp.Expr) -> list[sp.Expr]:
        assert self.space is not None
        return list(
            map(formula_over_states(substitute(of, self._values), self._symbols), self.space.states)
        )

    @cached_property
    def _formulas(self) -> Formulas | None:
        if self.space is None:
            return None
        self.why_no_formula = f"it would be too large, with {len(self.space.states):,} states; give more parameters numbers"
        if len(self.space.states) > MOST_STATES_IN_FORMULAS:
            return None
        values = {
            value
            for of in self._means
            for value in self._over_states(of)
            if not value.has(*UNDEFINED)
        }
        try:
            found = Formulas(self.space, list(values))
            return found if found.weights else None
        except OutOfReach:
            self.why_no_formula = found.excess
            return None
        except Stuck:
            return None

    def _node(
        self, name: str, of: sp.Expr | None, *state: sp.Expr, with_formulas: bool = False
    ) -> sp.Expr:
        extra = () if of is None else of.free_symbols - set(self._symbols)
        symbols = tuple(sorted({*self._definition.parameters, *extra}, key=sp.default_sort_key))
        function = Stationary(
            self._definition, symbols, of, self._probability if with_formulas else None
        )
        key = f"{function} {self._values if with_formulas else ''}"
        return ChainValue(Recipe(name, function, key=key), *symbols, *state)

    def _probability(self, state: State) -> sp.Expr:
        assert self._formulas is not None and self.space is not None
        return self._formulas.mean([sp.Integer(int(other == state)) for other in self.space.states])

    def _summed(self, term: sp.Expr) -> sp.Expr:
        for variable in reversed(self._definition.variables):
            term = sum_over(term, variable.symbol, variable.low, variable.high)
        return term

    def _balance(self, state: State) -> Equation:
        assert self.space is not None
        here = self.space.positions[state]
        inflows = (
            row[here] * P(*other)
            for other, row in zip(self.space.states, self.space.rows, strict=True)
            if here in row
        )
        return Equation(sp.Add(*self.space.rows[here].values()) * P(*state), sp.Add(*inflows))

    @cached_property
    def _reading(self) -> ChainReading:
        is_small = self.space and self._formulas and len(self.space.states) <= _MOST_STATES_IN_PROOF
        node = self._node("P", None, *self._symbols, with_formulas=bool(is_small))
        return ChainReading(
            lambda: {P: sp.Lambda(self._symbols, node)},
            needs_values=True,
            definition=self._definition,
            states=self.space.states if self.space and is_small else None,
        )

    def _has_these_rates(self, printed: Printed) -> Iterable[Identity]:
        if self.space is not None:
            return listed_rates(printed, self.space, self._definition, self._values)
        point = next(few_points(self.domain, 1))
        return listed_rates(
            printed, space_at(self._definition, point), self._definition, point.numbers
        )

    @cached_property
    def _steps(self) -> list[Step]:
        here, rate = P(*self._symbols), sequence("rate")
        moves = [
            Equation(rate(*move.to), move.rate, move.when) for move in self._definition.transitions
        ]
        names = ", ".join(map(str, self._symbols))
        rules = Step(
            f"The chain is finite. From the state ({names}) it moves to these states, at these rates.",
            tuple(moves),
            self.domain,
            self._has_these_rates,
        )
        normalisation = Equation(self._summed(here), sp.S.One)
        if self.space is None:
            return [
                rules,
                Step(
                    "Its balance equations are solved for each size.",
                    (normalisation,),
                    self.domain,
                    checked_by="at one size, every balance equation holds",
                    _reading=self._reading,
                ),
            ]
        states, formulas = sorted(self.space.states), self._formulas
        transient = (
            f" The other {len(self.space.transient):,} that it reaches are transient, and have probability 0."
            * bool(self.space.transient)
        )
        is_small = len(states) <= _MOST_STATES_SHOWN
        balance = Step(
            f"It has one closed class, of {len(states):,} states.{transient} In each, the flow out equals the flow in"
            + ("." if is_small else "; these are the first equations."),
            (*map(self._balance, states if is_small else states[:3]), normalisation),
            self.domain,
            _reading=self._reading,
        )
        if formulas is None:
            solved = Step(
                "The equations are solved in numbers, with a proved bound on the error.",
                (normalisation,),
                self.domain,
                checked_by="every balance equation holds",
                _reading=self._reading,
            )
            return [rules, balance, solved]
        shown = states if is_small else states[:1] * (len(states) <= 3 * _MOST_STATES_SHOWN)
        solved = Step(
            "Eliminating the states one by one gives each probability as a rational function of the rates.",
            (
                *(Equation(P(*state), self._probability(state)) for state in shown),
                *[normalisation] * (not shown),
            ),
            self.domain,
            lambda _: [Identity(sp.Integer(formulas.unbalanced_states()), sp.S.Zero)],
            "substitution into every balance equation leaves zero",
            _reading=self._reading,
        )
        return [rules, balance, solved]

    def _is_reached(self) -> sp.Basic:
        space, symbols = self.space, tuple(self._definition.parameters)
        listed = None if space is None else lambda state: sp.Integer(int(space.reaches(state)))
        function = Reached(self._definition, symbols, None, listed)
        recipe = Recipe("reached", function, key=f"{function} {self._values}")
        return sp.Gt(ChainValue(recipe, *symbols, *self._symbols), 0)

    def _route(self, of: sp.Expr, numbers: sp.Expr) -> Route:
        from numeric.finite.over_arrays import MOST_STATES, ListedMean

        if self.space is None or len(self.space.states) > MOST_STATES:
            return Route(numbers)
        rows, output = tuple(tuple(row.items()) for row in self.space.rows), sp.Dummy(real=True)
        return Route(output, (ListedMean(output, rows, tuple(self._over_states(of))),))

    def distribution(self) -> Quantity:
        ranges = ((v.symbol >= v.low) & (v.symbol <= v.high) for v in self._definition.variables)
        found = Quantity(
            P(*self._symbols),
            self._node("P", None, *self._symbols, with_formulas=self._formulas is not None),
            support=sp.And(*ranges, self._is_reached()),
            closing_steps=lambda: self._steps,
        )
        return replace(
            found,
            no_formula=self.why_no_formula
            if self._formulas is None
            else "P needs numbers between its brackets",
        )

    def mean(self, symbol: sp.Symbol, of: sp.Expr) -> Quantity:
        definition, numbers = self._summed(of * P(*self._symbols)), self._node(symbol.name, of)

        def steps() -> list[Step]:
            is_short = body is not numbers and sp.count_ops(body) <= _LONGEST_SHOWN
            last = Step(
                f"The stationary mean called {symbol}.",
                (Equation(symbol, definition), *[Equation(symbol, body)] * is_short),
                self.domain,
                checked_by="it equals the defining sum",
                _reading=self._reading.extended(lambda: {symbol: body}),
            )
            return [*self._steps, last]

        body = numbers
        if self._formulas is None:
            return Quantity(
                symbol,
                numbers,
                definition=definition
                if len(self._symbols) <= _MOST_SUMS_SHOWN
                else mean_symbol(self._definition.labelled(of)),
                stable_route=lambda: self._route(of, numbers),
                no_formula=self.why_no_formula,
                closing_steps=steps,
            )
        assert self.space is not None
        values = self._over_states(of)
        for state, value in zip(self.space.states, values, strict=True):
            if value.has(*UNDEFINED):
                raise DomainError(
                    f"{symbol} is undefined in the state {self._definition.named(state)}"
                )
        body = self._formulas.mean(values)
        found = Quantity(symbol, body, is_reduced=True, closing_steps=steps)
        if (
            sum(len(part.as_base_exp()[0].args) for part in sp.Mul.make_args(found.body))
            <= _MOST_TERMS_COMPILED
        ):
            return found
        return replace(found, stable_form=numbers, stable_route=lambda: self._route(of, numbers))
