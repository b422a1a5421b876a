"""A Markov chain as its author states it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.expressions import cases, rewrite, substitute
from derive.base.errors import unknown
from derive.domains.parameters import Condition, positive, shown
from derive.laws.unspecified import Size, Time, Unspecified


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
    """``to`` holds the new value of every variable. The rate of a ring is its chance times the clock's handle."""

    when: sp.Basic
    rate: sp.Expr
    to: tuple[sp.Expr, ...]
    name: str = ""
    clock: Time | None = None

    @property
    def effective_rate(self) -> sp.Expr:
        return cases([(self.rate, self.when), (sp.S.Zero, sp.true)])


@dataclass(frozen=True)
class Batch:
    """``chances`` are those of the sizes 1, 2, and so on. The last stands for all larger sizes too."""

    law: Size
    chances: tuple[sp.Expr, ...]

    @classmethod
    def in_symbols(cls, law: Size, count: int) -> "Batch":
        return cls(law, tuple(positive(f"__{law.name}_{size}") for size in range(1, count + 1)))


@dataclass(frozen=True)
class Definition:
    """In discrete time the rates are chances, and the last transition stays with what is left over.

    A chain P and the generator P - I have the same stationary law, so the methods need not know.
    """

    variables: tuple[Variable, ...]
    transitions: tuple[Transition, ...]
    is_discrete: bool = False
    batches: tuple[Batch, ...] = ()

    @property
    def clocks(self) -> list[Time]:
        return list(dict.fromkeys(move.clock for move in self.transitions if move.clock))

    @property
    def laws(self) -> list[Unspecified]:
        return [*self.clocks, *(batch.law for batch in self.batches)]

    def running(self, clock: Time) -> sp.Basic:
        return sp.Or(*(move.when for move in self.transitions if move.clock == clock))

    def batch_in(self, expr: sp.Basic) -> Batch | None:
        return next((x for x in self.batches if expr.has(x.law.symbol)), None)

    def outcomes(self, expr: sp.Basic) -> list[tuple[sp.Expr, sp.Basic]]:
        """For each size of the batch in it, the chance and the value."""
        if (batch := self.batch_in(expr)) is None:
            return [(sp.S.One, expr)]
        sizes = enumerate(batch.chances, start=1)
        return [(x, substitute(expr, {batch.law.symbol: size})) for size, x in sizes if x != 0]

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        return tuple(variable.symbol for variable in self.variables)

    def _others(self, *parts: sp.Basic) -> list[sp.Symbol]:
        own = {*self.symbols, *(batch.law.symbol for batch in self.batches)}
        return sorted(sp.Tuple(*parts).free_symbols - own, key=sp.default_sort_key)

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
    def thresholds(self) -> list[sp.Symbol]:
        """The parameters with which a rate compares an unbounded variable."""
        rates = sp.Tuple(*(move.rate for move in self.transitions))
        tests = rates.atoms(sp.core.relational.Relational, sp.Min, sp.Max, sp.Abs)
        return self._others(*(test for test in tests if test.has(*self.unbounded)))

    @property
    def parameters(self) -> list[sp.Symbol]:
        """With the handles of its laws."""
        rates = (move.rate for move in self.transitions)
        return self._others(*self.shaping, *rates, *(law.handle for law in self.laws))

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
            replace(x, when=put(x.when), rate=put(x.rate), to=tuple(map(put, x.to)))
            for x in self.transitions
        )
        return replace(self, variables=tuple(variables), transitions=tuple(moves))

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
        return f"transition {number} has a negative {self._speed(number)}"

    def _speed(self, number: int) -> str:
        return "chance" if self.is_discrete or self.transitions[number - 1].clock else "rate"

    def sign_condition(self, number: int, rate: sp.Expr, moves: bool) -> Condition:
        """A rate of 0 would change which states are linked, unless the transition changes nothing."""
        rate = substitute(rate, {clock.handle: 1 for clock in self.clocks})
        if moves:
            return Condition(rate > 0, f"a {self._speed(number)} must be positive")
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
            if isinstance(node, AppliedUndef) and node.name.rstrip("x") in ("P", "rate", "b"):
                return node.func(*map(by_name, self.variables, node.args))
            return node

        return rewrite(expr, rule) if named else expr

    def unlabelled(self, expr: sp.Basic) -> sp.Basic:
        return substitute(
            expr, {sp.Symbol(x, integer=True): code for x, code in self.constants.items()}
        )
