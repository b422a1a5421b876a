"""The two functions in which the prover writes factorials and products."""

from typing import Any

import sympy as sp

from derive.algebra.expressions import rebuilt
from derive.algebra.polynomials import Stuck, normal

# The variable of a kernel or of a product's factor, once it has been given a canonical origin.
POSITION = sp.Dummy("j", integer=True)

_LARGEST_WORKED_OUT = 400


class Gamma(sp.Function):
    """The gamma function, which SymPy is given no licence to rewrite."""

    @classmethod
    def eval(cls, argument: sp.Expr) -> Any:
        if argument.is_Integer and argument <= _LARGEST_WORKED_OUT:
            return sp.zoo if argument <= 0 else sp.factorial(argument - 1)
        return None


class Prefix(sp.Function):
    """Prefix(g, x)/Prefix(g, x - 1) is g at POSITION = x. The factor g is never zero."""

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return (self.args[0].free_symbols - {POSITION}) | self.args[1].free_symbols


def at(expr: sp.Expr, variable: sp.Symbol, value: sp.Expr) -> sp.Expr:
    """Substitution that leaves the bound POSITION of a Prefix alone."""
    if variable not in expr.free_symbols:
        return expr
    if expr == variable:
        return value
    if isinstance(expr, Prefix) and variable == POSITION:
        return Prefix(expr.args[0], at(expr.args[1], variable, value))
    return rebuilt(expr, [at(argument, variable, value) for argument in expr.args])


def split_offset(expr: sp.Expr) -> tuple[sp.Expr, int]:
    """``expr`` as a canonical rest plus a whole constant."""
    expr = normal(expr)
    offset = int(sp.floor(expr.as_coeff_Add()[0]))
    return expr - offset, offset


def rising(start: sp.Expr, count: int) -> sp.Expr:
    """Gamma(start + count)/Gamma(start)."""
    if abs(count) > _LARGEST_WORKED_OUT:
        raise Stuck
    if count < 0:
        return 1 / rising(start + count, -count)
    return sp.Mul(*(start + step for step in range(count)))


def cluster_bases(offsets: set[int]) -> dict[int, int]:
    """For each offset, the smallest one that is near enough to be reached term by term."""
    bases: dict[int, int] = {}
    base = None
    for offset in sorted(offsets):
        if base is None or offset - base > _LARGEST_WORKED_OUT:
            base = offset
        bases[offset] = base
    return bases
