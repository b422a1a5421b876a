"""An expression as a function of float arrays, for a kernel's own use."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from numeric.doubles.bounded import Bounded
from numeric.doubles.machines import loaded
from numeric.doubles.program import Program, Tables
from numeric.errors import Untraceable


def _program(exprs: Sequence[sp.Basic], symbols: Sequence[sp.Symbol], tables: Tables) -> Program:
    program = Program(tables)
    names = {symbol: program.name() for symbol in symbols}
    with program.function("values", list(names.values()), names):
        program.write(f"return [{', '.join(map(program.of, exprs))}]")
    return program


def is_vectorizable(expr: sp.Basic) -> bool:
    """False for series, and for other nodes that only ball arithmetic evaluates."""
    try:
        return bool(_program([expr], list(expr.free_symbols), {}))
    except Untraceable:
        return False


def is_subtraction_free(expr: sp.Basic) -> bool:
    """True if doubles lose nothing: whatever is subtracted or compared is a whole number."""
    for node in sp.preorder_traversal(expr):
        if node.is_Add and not node.is_integer and not all(a.is_nonnegative for a in node.args):
            return False
        if node.is_Relational and not all(side.is_integer for side in node.args):
            return False
        if isinstance(
            node, sp.log | sp.factorial | sp.floor | sp.Sum | sp.Product | AppliedUndef
        ) or hasattr(node, "traced"):
            return False
    return True


def with_bounds(
    exprs: Sequence[sp.Basic], symbols: Sequence[sp.Symbol], tables: Tables
) -> Callable[..., list[Bounded]]:
    function = loaded(_program(exprs, symbols, tables), "arrays")

    def evaluate(*inputs: Bounded) -> list[Bounded]:
        found = function(*((x.value, 0.0, x.error) for x in inputs))
        return [Bounded(np.asarray(x[0]), np.asarray(x[2])) for x in found]

    return evaluate


def without_bounds(expr: sp.Expr, symbols: Sequence[sp.Symbol]) -> Callable[..., Any]:
    """A function of one array a symbol."""
    function = loaded(_program([expr], symbols, {}), "arrays", "plain")
    return lambda *values: function(*((x, 0.0, 0.0) for x in values))[0][0]
