"""Works the printed equations out as they stand, in mpmath, for one small queue.

It shares nothing with ``numeric.bmap``: each function is what its equation says, summed term by term.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache, lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.implicit import Coefficient
from derive.notation.display import Equation
from derive.notation.printer import EntryOf
from numeric.second.evaluate import mp, value
from numeric.second.matrices import inverse, product, stationary, taylor

ARRIVALS = [
    [["0.62", "0.2"], ["0.4", "0.35"]],
    [["0.1", "0.03"], ["0.05", "0.1"]],
    [["0.05", "0"], ["0.02", "0.08"]],
]
SERVICE, THRESHOLD = {1: "0.5", 2: "0.3", 3: "0.2"}, 2
# No more work than this can be present when the server starts, so every infinite sum ends here.
_HORIZON = THRESHOLD + (len(ARRIVALS) - 1) * max(SERVICE)
_AT_ONE = re.compile(r"(\w+?)(?:_d(\d))?")

Scope = Mapping[sp.Symbol, Any]


class SecondRoute:
    """A function's argument is an int where it counts, and otherwise a transform's variable."""

    def __init__(self, equations: Iterable[Equation]) -> None:
        self._arrivals = [
            np.array([[mp.mpf(x) for x in row] for row in d], dtype=object) for d in ARRIVALS
        ]
        self._eye = np.eye(len(ARRIVALS[0]), dtype=object)
        self._rules = {
            (e.left.name, *(bool(x.is_integer) for x in e.left.args)): e
            for e in equations
            if _is_rule(e)
        }
        self._call, self._symbol = lru_cache(None, typed=True)(self._called), cache(self._named)

    def of(self, expr: sp.Basic, scope: Scope) -> Any:
        if isinstance(expr, sp.Sum):
            return self._sum(expr, scope)
        if isinstance(expr, EntryOf):
            whole, *phases = (self.of(x, scope) for x in expr.args)
            return whole[(0, *(phase - 1 for phase in phases))[-2:]]
        if isinstance(expr, Coefficient):
            return taylor(
                lambda z: self.of(expr.args[0], {**scope, expr.variable: z}),
                0,
                self.of(expr.args[1], scope),
            )
        if expr.is_Symbol:
            return scope[expr] if expr in scope else self._symbol(expr.name)
        if not (isinstance(expr, AppliedUndef) or expr.is_Add or expr.is_Mul or expr.is_Pow):
            return value(expr, scope, self.of)
        # In D(G), the matrix that stands for z multiplies from the right.
        ordered = sorted(expr.args, key=lambda x: x.is_commutative) if expr.is_Mul else expr.args
        parts = [self.of(x, scope) for x in ordered]
        if isinstance(expr, AppliedUndef):
            is_matrix = isinstance(parts[0], np.ndarray)
            return (self._called if is_matrix else self._call)(expr.name, *parts)
        return _power(*parts) if expr.is_Pow else reduce(product if expr.is_Mul else _plus, parts)

    def _sum(self, total: sp.Sum, scope: Scope) -> Any:
        (index, low, high), term = total.limits[0], total.function
        while isinstance(term, sp.Sum):
            term = term.function
        gates = [
            x
            for x in term.args
            if getattr(x, "name", "") in ("D", "s") and x.free_symbols <= {index, *scope}
        ]
        found: Any = 0
        for place in range(
            self.of(low, scope), 1 + (_HORIZON if high is sp.oo else self.of(high, scope))
        ):
            inner = {**scope, index: place}
            if all(np.any(self.of(gate, inner)) for gate in gates):
                found = _plus(found, self.of(total.function, inner))
        return found

    def _by_rule(self, name: str, *arguments: Any) -> Any:
        rule = self._rules[name, *(isinstance(x, int) for x in arguments)]
        scope = {T: THRESHOLD, **dict(zip(rule.left.args, arguments, strict=True))}
        return self.of(rule.right, scope) * self.of(rule.when, scope)

    def _called(self, name: str, *arguments: Any) -> Any:
        first, last = arguments[0], arguments[-1]
        if name == "D" and isinstance(first, int):
            return self._arrivals[first] if first < len(self._arrivals) else self._eye * 0
        if name == "s":
            return (
                mp.mpf(last == 0)
                if first == 0
                else mp.fsum(
                    mp.mpf(p) * self._call("s", first - 1, last - x) for x, p in SERVICE.items()
                )
            )
        if name == "S_star":
            return mp.fsum(mp.mpf(p) * first**x for x, p in SERVICE.items())
        if (name == "I_star" and first == 0) or (
            name in ("I_D", "N") and len(arguments) == 2 and first < 0
        ):
            return self._eye
        if name == "I_D" and len(arguments) == 1:
            return self._call(name, THRESHOLD, first)
        if name == "u_idle":
            return self._call("u", first)
        if name == "Y":
            flow = product(self._symbol("lam") * (first - 1), self._call("X", first))
            return product(flow, inverse(self._call("D", first) - self._eye))
        if name == "b":
            left = product(self._call("u", first), self._call("C", first) - self._eye)
            return product(left, inverse(self._eye * first - self._call("C", first)))
        return self._by_rule(name, *arguments)

    def _named(self, name: str) -> Any:
        given: dict[str, Callable[[], Any]] = {
            "I": lambda: self._eye,
            "e": lambda: np.ones((len(self._eye), 1), dtype=object),
            "D_0": lambda: self._arrivals[0],
            "E_S": lambda: mp.fsum(mp.mpf(p) * x for x, p in SERVICE.items()),
            "pi": lambda: stationary(sum(self._arrivals)),
            "kappa": lambda: stationary(self._symbol("K")),
            "G": self._least_solution,
        }
        if name in given:
            return given[name]()
        function, order = _AT_ONE.fullmatch(name).groups("0")  # type: ignore[union-attr]
        if (function, False) in self._rules or function in ("Y", "b"):
            return product(
                mp.factorial(int(order)), taylor(lambda z: self._call(function, z), 1, int(order))
            )
        return self._by_rule(name)

    def _least_solution(self) -> Any:
        rule, found = self._rules[("G",)], self._eye * mp.zero
        while True:
            before, found = found, self.of(rule.right, {rule.left: found})
            if np.abs(found - before).max() < mp.eps * 1000:
                return found


T = sp.Symbol("T", integer=True)


def _is_rule(equation: Equation) -> bool:
    left = equation.left
    return bool(
        left.is_Symbol or (isinstance(left, AppliedUndef) and all(x.is_Symbol for x in left.args))
    )


def _plus(left: Any, right: Any) -> Any:
    return right + left if isinstance(right, np.ndarray) else left + right


def _power(base: Any, exponent: int) -> Any:
    if not isinstance(base, np.ndarray):
        return mp.power(base, exponent)
    square = inverse(base) if exponent < 0 else base
    return reduce(np.matmul, [square] * abs(exponent), np.eye(len(base), dtype=object))
