"""A continuous-time Markov chain as its author states it."""

from dataclasses import dataclass

import sympy as sp

from derive.domains.parameters import shown


@dataclass(frozen=True)
class Variable:
    symbol: sp.Symbol
    low: sp.Expr
    high: sp.Expr
    start: sp.Expr


@dataclass(frozen=True)
class Transition:
    """``to`` holds the new value of every variable."""

    when: sp.Basic
    rate: sp.Expr
    to: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Definition:
    variables: tuple[Variable, ...]
    transitions: tuple[Transition, ...]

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

    def named(self, state: tuple[object, ...]) -> str:
        return f"({', '.join(f'{x} = {shown(value)}' for x, value in zip(self.symbols, state, strict=True))})"
