"""Writes an expression in the plain syntax, so that the reader gives it back."""

import sympy as sp

from derive.algebra.expressions import BINDING, Binder
from derive.notation.printer import Printer, Rate, opened


def plain(expr: sp.Basic) -> str:
    return _Plain().print(expr)


class _Plain(Printer):
    def name(self, name: str) -> str:
        return name

    def word(self, word: str) -> str:
        return f" {word} "

    def grouped(self, expr: sp.Basic) -> str:
        return f"({self.text(expr)})"

    def needs_brackets(self, expr: sp.Expr) -> bool:
        return isinstance(expr, sp.Piecewise)

    def is_closed_call(self, expr: sp.Expr) -> bool:
        return isinstance(expr, (sp.Function, sp.Min, sp.Max, *BINDING)) and not expr.is_Piecewise

    def quotient(self, above: list[sp.Expr], below: list[sp.Expr]) -> str:
        top, bottom = ("*".join(map(self.operand, factors)) for factors in (above, below))
        if not below:
            return top or "1"
        several = len(below) > 1 or below[0].is_Mul or (below[0].is_Rational and below[0].q > 1)
        return f"{top or 1}/({bottom})" if several else f"{top or 1}/{bottom}"

    def power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        if exponent == sp.S.Half:
            return f"sqrt({self.text(base)})"
        return f"{self.base(base)}^{self.base(exponent)}"

    def _single(self, expr: sp.Expr) -> str:
        return self.grouped(expr) if self.needs_brackets(expr) else self.text(expr)

    def comparison(self, sides: list[sp.Expr], relations: list[str]) -> str:
        links = zip(relations, map(self._single, sides[1:]), strict=True)
        return self._single(sides[0]) + "".join(f" {relation} {side}" for relation, side in links)

    def ranged(self, expr: sp.Expr) -> str:
        parts = ", ".join(map(self.text, (expr.function, *expr.limits[0])))
        return f"{type(expr).__name__.lower()}({parts})"

    def cases(self, expr: sp.Piecewise) -> str:
        *branches, (last, _) = expr.args
        earlier = (f"{self._single(value)} if {self.text(when)} else " for value, when in branches)
        return "".join(earlier) + self._single(last)

    def call(self, expr: sp.Basic) -> str:
        if expr is sp.oo:
            return "inf"
        if isinstance(expr, Rate):
            return f"d/dt {self.text(expr.args[0])}"
        if not expr.args:
            return str(expr)
        if isinstance(expr, Binder):
            return f"{expr.name}({', '.join(map(self.text, opened(expr)))})"
        name = getattr(expr, "name", expr.func.__name__)
        builtin = isinstance(expr, sp.Min | sp.Max | sp.Abs)
        arguments = (
            sorted(expr.args, key=lambda a: a.is_number)
            if builtin
            else getattr(expr, "shown_arguments", expr.args)
        )
        if not arguments:
            return name
        return f"{name.lower() if builtin else name}({', '.join(map(self.text, arguments))})"
