"""A Markov chain as its author states it."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.expressions import cases, rewrite, substitute
from derive.base.errors import unknown
from derive.domains.parameters import Condition, shown


@dataclass(frozen=True)
class Variable:
    symbol: sp.Symbol
    low: sp.Expr
    high: sp.Expr
    start: sp.Expr
    # For named values, each one's number and name.
    labels: tuple[tuple[int, str], ...] = ()

    def label(self, value: object) -> str:
        return next((name for code, name in self.labels if code == value), shown(value))


@dataclass(frozen=True)
class Transition:
    """``to`` holds the new value of every variable."""

    when: sp.Basic
    rate: sp.Expr
    to: tuple[sp.Expr, ...]
    name: str = ""

    @property
    def effective_rate(self) -> sp.Expr:
        return cases([(self.rate, self.when), (sp.S.Zero, sp.true)])


@dataclass(frozen=True)
class Definition:
    """In discrete time the rates are chances, and the last transition stays with what is left over.

    A chain P and the generator P - I have the same stationary law, so the methods need not know.
    """

    variables: tuple[Variable, ...]
    transitions: tuple[Transition, ...]
    is_discrete: bool = False

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        return tuple(variable.symbol for variable in self.variables)

    def _others(self, *parts: sp.Basic) -> list[sp.Symbol]:
        return sorted(sp.Tuple(*parts).free_symbols - set(self.symbols), key=sp.default_sort_key)

    @property
    def shaping(self) -> list[sp.Symbol]:
        """The parameters on which the states and their links depend."""
        ranges = (
            x for variable in self.variables for x in (variable.low, variable.high, variable.start)
        )
        return self._others(
            *ranges, *(x for move in self.transitions for x in (move.when, *move.to))
        )

    @property
    def parameters(self) -> list[sp.Symbol]:
        return self._others(*self.shaping, *(move.rate for move in self.transitions))

    @property
    def unbounded(self) -> list[sp.Symbol]:
        return [variable.symbol for variable in self.variables if variable.high is sp.oo]

    @property
    def constants(self) -> dict[str, sp.Expr]:
        return {name: sp.Integer(code) for v in self.variables for code, name in v.labels}

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Definition":
        """With these values of its parameters in place."""

        def put(part: sp.Basic) -> sp.Basic:
            return substitute(part, values)

        variables = (
            Variable(v.symbol, put(v.low), put(v.high), put(v.start), v.labels)
            for v in self.variables
        )
        moves = (
            Transition(put(x.when), put(x.rate), tuple(map(put, x.to)), x.name)
            for x in self.transitions
        )
        return Definition(tuple(variables), tuple(moves), self.is_discrete)

    def rate_of(self, name: str) -> sp.Expr:
        """That of all the transitions with this name, in any state."""
        own = [move for move in self.transitions if move.name == name]
        if not own:
            raise unknown(
                "transition", name, dict.fromkeys(x.name for x in self.transitions if x.name)
            )
        return sp.Add(*(move.effective_rate for move in own))

    def require_no_slip(self, symbol: sp.Symbol, name: str) -> None:
        """In the place of a named value, a new name may be only a letter or the variable's own."""
        for variable in self.variables:
            if (
                variable.symbol == symbol
                and variable.labels
                and len(name) > 1
                and name != symbol.name
            ):
                raise unknown(f"value of {symbol}", name, (label for _, label in variable.labels))

    def if_negative(self, number: int) -> str:
        """What is wrong if that transition's rate is negative."""
        if self.is_discrete and number == len(self.transitions):
            return "the chances add up to more than 1"
        return f"transition {number} has a negative {'chance' if self.is_discrete else 'rate'}"

    def sign_condition(self, number: int, rate: sp.Expr, moves: bool) -> Condition:
        """A rate of 0 would change which states are linked, unless the transition changes nothing."""
        if moves:
            return Condition(
                rate > 0, f"a {'chance' if self.is_discrete else 'rate'} must be positive"
            )
        return Condition(rate >= 0, self.if_negative(number))

    def named(self, state: tuple[object, ...]) -> str:
        pairs = zip(self.variables, state, strict=True)
        return f"({', '.join(f'{v.symbol} = {v.label(value)}' for v, value in pairs)})"

    def labelled(self, expr: sp.Basic) -> sp.Basic:
        """For display, with named values by name where they are compared or make up a state."""
        named = {v.symbol: v for v in self.variables if v.labels}

        def by_name(variable: Variable, value: sp.Expr) -> sp.Expr:
            return (
                sp.Symbol(variable.label(value), integer=True)
                if variable.labels and value.is_Integer
                else value
            )

        def rule(node: sp.Basic) -> sp.Basic:
            if isinstance(node, sp.Eq | sp.Ne) and node.lhs in named:
                return node.func(node.lhs, by_name(named[node.lhs], node.rhs), evaluate=False)
            if isinstance(node, AppliedUndef) and node.name in ("P", "rate"):
                return node.func(*map(by_name, self.variables, node.args))
            return node

        return rewrite(expr, rule) if named else expr

    def unlabelled(self, expr: sp.Basic) -> sp.Basic:
        return substitute(
            expr, {sp.Symbol(x, integer=True): code for x, code in self.constants.items()}
        )
