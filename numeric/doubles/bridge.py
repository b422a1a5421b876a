"""The bridge to ``lambdify``: an expression becomes a function of float arrays.

The generated code holds only dummy names, numbers and the functions listed here, so no text of a
user's is ever executed.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.str import StrPrinter

from numeric.certain.series import RELATIONS
from numeric.doubles import bounded

Tables = Mapping[Any, Any]

_PLAIN: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "expm1": np.expm1,
    "Abs": abs,
    "Min": lambda *values: reduce(np.minimum, values),
    "Max": lambda *values: reduce(np.maximum, values),
    "And": lambda *values: reduce(np.logical_and, values),
    "Or": lambda *values: reduce(np.logical_or, values),
    "compare": lambda relation, left, right: RELATIONS[relation](left, right),
    "choose": np.where,
    "constant": np.float64,
}
_ARITHMETIC = (sp.Add, sp.Mul, sp.Pow, sp.Piecewise, sp.functions.elementary.piecewise.ExprCondPair)


class expm1(sp.Function):
    """exp(x) - 1, for a route in doubles."""


class _Printer(StrPrinter):
    def __init__(self, names: Mapping[Any, str]) -> None:
        super().__init__({"order": "none"})
        self._names = names

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        return self._names[expr]

    _print_Dummy = _print_Symbol

    def _print_Rational(self, expr: sp.Rational) -> str:
        if expr.is_Integer and abs(expr) < 2**53:
            return f"constant({expr.p})"
        nearest = float(expr.evalf(20))
        return f"constant({nearest!r})" if 1e-300 < abs(nearest) < 1e300 else "constant(nan)"

    _print_Integer = _print_Zero = _print_Rational

    def _print_Exp1(self, expr: sp.Expr) -> str:
        return "exp(1)"

    def _print_Pow(self, expr: sp.Pow) -> str:
        base = self._print(expr.base)
        return f"(1/({base}))" if expr.exp == -1 else f"({base})**({self._print(expr.exp)})"

    def _print_Relational(self, expr: sp.Basic) -> str:
        return f"compare({expr.rel_op!r}, {self._print(expr.lhs)}, {self._print(expr.rhs)})"

    def _print_Piecewise(self, expr: sp.Piecewise) -> str:
        code = "constant(nan)"
        for value, condition in reversed(expr.args):
            chosen = self._print(value)
            always = condition == sp.true
            code = chosen if always else f"choose({self._print(condition)}, {chosen}, {code})"
        return code

    def _print_Function(self, expr: sp.Basic) -> str:
        name = self._names.get(expr.func, expr.func.__name__)
        return f"{name}({', '.join(self._print(argument) for argument in expr.args)})"

    _print_And = _print_Or = _print_Min = _print_Max = _print_LatticeOp = _print_Function


def is_vectorizable(expr: sp.Basic) -> bool:
    """False for sums, products and other nodes that only ball arithmetic evaluates."""
    return all(
        node.is_Symbol
        or node.is_Rational
        or node.is_Relational
        or node in (sp.E, sp.true)
        or isinstance(node, (*_ARITHMETIC, AppliedUndef))
        or (node.args and node.func.__name__ in bounded.FUNCTIONS)
        for node in sp.preorder_traversal(expr)
    )


def is_subtraction_free(expr: sp.Basic) -> bool:
    """True if doubles lose nothing: whatever is subtracted or compared is a whole number."""
    for node in sp.preorder_traversal(expr):
        if node.is_Add and not node.is_integer and not all(a.is_nonnegative for a in node.args):
            return False
        if node.is_Relational and not all(side.is_integer for side in node.args):
            return False
        if isinstance(node, sp.log | sp.factorial | AppliedUndef):
            return False
    return True


def lambdified(
    exprs: Sequence[sp.Basic],
    symbols: Sequence[sp.Symbol],
    tables: Tables,
    *,
    with_bounds: bool = True,
) -> Callable[..., list[Any]]:
    """A function from one array (or Bounded) a symbol to one an expression."""
    names = {unknown: f"x{position}" for position, unknown in enumerate((*symbols, *tables))}
    arguments = [sp.Symbol(names[symbol]) for symbol in symbols]
    namespace: dict[str, Any] = {**(bounded.FUNCTIONS if with_bounds else _PLAIN), "nan": np.nan}
    namespace.update({names[function]: table.floats for function, table in tables.items()})
    functions = [
        sp.lambdify(
            arguments,
            expr,
            [namespace],
            printer=_Printer(names),
            dummify=False,
            docstring_limit=0,
            use_imps=False,
        )
        for expr in exprs
    ]
    return lambda *values: [function(*values) for function in functions]
