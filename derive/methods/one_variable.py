"""A chain of one variable with fixed steps, restated for the birth-death and transform methods."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from derive.algebra.expressions import substitute
from derive.base.errors import InputError
from derive.domains.parameters import Condition, n, shown
from derive.process.definition import Definition

LONGEST_JUMP = 30


@dataclass(frozen=True)
class _Move:
    """By ``size``; with ``stops_at_zero``, no further than that. ``rate`` is 0 where it may not occur."""

    size: sp.Expr
    rate: sp.Expr
    stops_at_zero: bool
    number: int


@dataclass(frozen=True)
class OneVariable:
    symbol: sp.Symbol
    high: sp.Expr
    moves: tuple[_Move, ...]
    # That no rate is negative, not even that of a transition which changes nothing.
    signs: tuple[Condition, ...]

    def in_n(self, expr: sp.Expr) -> sp.Expr:
        return substitute(expr, {self.symbol: n})

    @property
    def is_birth_death(self) -> bool:
        return {move.size for move in self.moves} == {-1, 1}

    def rate(self, size: sp.Expr) -> sp.Expr:
        return sp.Add(*(move.rate for move in self.moves if move.size == size))

    def conditions(self) -> Iterator[Condition]:
        """No rate is negative, and no step leaves the range."""
        yield from self.signs
        for move in self.moves:
            if move.size.is_negative and not move.stops_at_zero:
                edge = [sp.Integer(state) for state in range(-move.size)]
            else:
                edge = [self.high] if move.size.is_positive and self.high is not sp.oo else []
            for state in edge:
                problem = (
                    f"transition {move.number} leaves the declared range: from the state "
                    f"({self.symbol} = {shown(state)}) it leads to ({self.symbol} = {shown(state + move.size)})"
                )
                yield Condition(
                    sp.Eq(substitute(move.rate, {n: state}), 0), problem, goes_without_saying=True
                )


def one_variable(definition: Definition) -> OneVariable:
    """Raises InputError with the reason if the chain is not of this kind."""
    variable, *others = sorted(definition.variables, key=lambda v: v.high is not sp.oo)
    if others:
        raise InputError(f"it has the other variable {others[0].symbol}")
    if variable.low != 0:
        raise InputError("its range does not start at 0")
    if "n" in {symbol.name for symbol in definition.parameters}:
        raise InputError("a parameter is named n, which these methods keep for the state")
    moves, signs = [], []
    for number, move in enumerate(definition.transitions, start=1):
        (target,), rate = move.to, substitute(move.effective_rate, {variable.symbol: n})
        signs.append(
            Condition(rate >= 0, definition.if_negative(number), over=(sp.S.Zero, variable.high))
        )
        if target == variable.symbol:
            continue
        stops = isinstance(target, sp.Max) and len(target.args) == 2 and 0 in target.args
        size = sp.expand((sp.Add(*target.args) if stops else target) - variable.symbol)
        if size.has(variable.symbol) or not size.is_integer:
            raise InputError(f"the size of transition {number} is not a fixed whole number")
        is_bounded = stops or (size.is_Integer and size >= -LONGEST_JUMP)
        if not (size.is_positive or (size.is_negative and is_bounded)):
            raise InputError(
                f"transition {number} is not a bounded step up or down; write one down as max({variable.symbol} - B, 0)"
            )
        moves.append(_Move(size, rate, stops, number))
    if not moves:
        raise InputError("no transition changes the state")
    return OneVariable(variable.symbol, variable.high, tuple(moves), tuple(signs))
