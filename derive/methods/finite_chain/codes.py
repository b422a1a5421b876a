"""States as single whole numbers, and expressions over arrays of them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair

from derive.methods.finite_chain.exploration import State
from numeric.doubles.bridge import without_bounds

_LOGIC = (sp.And, sp.Or, sp.Not, sp.Min, sp.Max, sp.Piecewise, ExprCondPair)


class Codes(Sequence[State]):
    """States in a box of ``ranges``, by their rising positions in it."""

    def __init__(self, symbols: tuple[sp.Symbol, ...], ranges: Sequence[range], codes: Any) -> None:
        self.symbols, self.ranges, self.codes = symbols, ranges, codes
        self.strides = [math.prod(map(len, ranges[i + 1 :])) for i in range(len(ranges))]
        self._columns: dict[sp.Symbol, Any] = {}

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, position: Any) -> Any:
        code = int(self.codes[position])
        return tuple(
            x[code // stride % len(x)] for x, stride in zip(self.ranges, self.strides, strict=True)
        )

    def __contains__(self, state: Any) -> bool:
        return self.position(state) is not None

    def code(self, state: State) -> int:
        return sum(
            (x - own.start) * k for x, own, k in zip(state, self.ranges, self.strides, strict=True)
        )

    def position(self, state: State) -> int | None:
        if not all(x is not None and x in own for x, own in zip(state, self.ranges, strict=True)):
            return None
        place = int(np.searchsorted(self.codes, code := self.code(state)))
        return place if place < len(self) and self.codes[place] == code else None

    def others(self, codes: Any) -> "Codes":
        return Codes(self.symbols, self.ranges, codes)

    def column(self, symbol: sp.Symbol) -> Any:
        if symbol not in self._columns:
            own = self.ranges[place := self.symbols.index(symbol)]
            self._columns[symbol] = (
                self.codes // self.strides[place] % len(own) + own.start
            ).astype(np.int32)
        return self._columns[symbol]

    def exactly(self, expr: sp.Basic) -> Any:
        """The values of arithmetic and logic on whole numbers; None for anything else."""
        if (found := _exactly(expr, self.symbols, tuple(self.ranges))) is None:
            return None
        values = found[1](*(self.column(x).astype(float) for x in found[0]))
        return np.broadcast_to(values, len(self)).astype(np.int64)

    def _keys(self, expr: sp.Basic) -> Iterator[Any]:
        if expr.free_symbols & set(self.symbols):
            is_one_case = isinstance(expr, ExprCondPair)
            if not is_one_case and (values := self.exactly(expr)) is not None:
                yield values
            else:
                yield from (key for part in expr.args for key in self._keys(part))

    def alike(self, expr: sp.Basic) -> tuple[list[State], Any]:
        """A state for each group in which ``expr`` has one value, and each state's group."""
        first, groups = np.zeros(min(len(self), 1), dtype=int), np.zeros(len(self), dtype=np.int64)
        for key in self._keys(expr):
            own = np.unique(key, return_inverse=True)[1]
            _, first, groups = np.unique(groups * len(self) + own, True, True)
        return [self[i] for i in first], groups


class Positions(Mapping[State, int]):
    def __init__(self, states: Codes) -> None:
        self._states = states

    def __getitem__(self, state: State) -> int:
        if (position := self._states.position(state)) is None:
            raise KeyError(state)
        return position

    def __iter__(self) -> Iterator[State]:
        return iter(self._states)

    def __len__(self) -> int:
        return len(self._states)


@lru_cache(maxsize=1024)
def _exactly(expr: sp.Basic, symbols: tuple[sp.Symbol, ...], ranges: tuple[range, ...]) -> Any:
    """The variables that it holds, and its function of them; if doubles keep every part whole."""
    sizes = {x: max(-own.start, own.stop) for x, own in zip(symbols, ranges, strict=True)}

    def largest(node: sp.Basic) -> float:
        if node.is_Integer or node in sizes:
            return max(sizes.get(node) or abs(int(node)), 1)
        if node.is_Mul:
            return math.prod(map(largest, node.args))
        is_plain = (
            node.is_Add
            or node.is_Relational
            or node in (sp.true, sp.false)
            or isinstance(node, _LOGIC)
        )
        return 1 + sum(map(largest, node.args)) if is_plain else math.inf

    used = [x for x in symbols if x in expr.free_symbols]
    is_total = all(x.args[-1][1] == sp.true for x in expr.atoms(sp.Piecewise))
    return (used, without_bounds(expr, used)) if is_total and largest(expr) < 2**52 else None
