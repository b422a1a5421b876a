"""The walk over an expression that the plain and the LaTeX printer share."""

from abc import ABC, abstractmethod
from itertools import chain, count

import sympy as sp
from flint import fmpz

from derive.algebra.expressions import BINDING, Binder, substitute, with_named_indices
from derive.notation.layout import fraction, is_negative, negated, ordered_terms


class Rate(sp.Function):
    """The time derivative of its argument, as a derivation displays it."""


class Partial(sp.Function):
    """The derivative of its first argument with respect to its second."""

    name = "diff"


class Largest(sp.Function):
    """The maximum of its first argument over its second, as a definition displays it."""

    name = "max_over"


class PlaceOfLargest(Largest):
    name = "argmax_over"


class EntryOf(sp.Function):
    """An entry of a vector or a matrix, as a definition displays it."""

    name = "entry"


class Limit(sp.Function):
    """That of its first argument, as its second grows."""

    name = "limit"


class Rounded(sp.Symbol):
    """A number to some digits, which are its name."""


class Written(sp.Symbol):
    """An expression that serves as a measure. Its name is its text."""


class Spelt(sp.Symbol):
    """A symbol whose name is its LaTeX, which has been found to be harmless."""


class Printer(ABC):
    def print(self, expr: sp.Basic) -> str:
        return self.text(with_named_indices(expr))

    def text(self, expr: sp.Basic) -> str:
        if expr.is_Integer:
            return str(fmpz(expr.p))  # Python's own str refuses very long integers
        if isinstance(expr, Rounded):
            return self.digits(expr.name)
        if isinstance(expr, Spelt):
            return f"{{{expr.name}}}"
        if isinstance(expr, Written):
            return self.written(expr.name)
        if expr.is_Symbol:
            return self.name(expr.name.lstrip("_"))
        if expr.is_Add:
            return self._sum(expr)
        if expr.is_Mul or expr.is_Rational or expr.is_Pow:
            return self._product(expr)
        if expr.is_Relational:
            return self.comparison([expr.lhs, expr.rhs], [expr.rel_op])
        if isinstance(expr, sp.And) and (links := _as_chain(expr)):
            return self.comparison(*links)
        if isinstance(expr, sp.And | sp.Or):
            parts = [self.grouped(a) if isinstance(a, sp.Or) else self.text(a) for a in expr.args]
            return self.word("and" if isinstance(expr, sp.And) else "or").join(parts)
        if isinstance(expr, BINDING):
            return self.ranged(expr)
        if isinstance(expr, sp.Piecewise):
            return self.cases(expr)
        return self.call(sp.exp(1, evaluate=False) if expr == sp.E else expr)

    def _sum(self, expr: sp.Add) -> str:
        first, *rest = ordered_terms(expr)
        signed = (
            f" - {self.operand(negated(term))}" if is_negative(term) else f" + {self.operand(term)}"
            for term in rest
        )
        return self.operand(first) + "".join(signed)

    def _product(self, expr: sp.Expr) -> str:
        if is_negative(expr):
            return f"-{self.operand(negated(expr))}"
        above, below = fraction(expr)
        if not below and len(above) == 1 and above[0].is_Pow:
            return self.power(*above[0].args)
        return self.quotient(above, below)

    def operand(self, expr: sp.Expr) -> str:
        return self.grouped(expr) if expr.is_Add or self.needs_brackets(expr) else self.text(expr)

    def base(self, expr: sp.Expr) -> str:
        simple = expr.is_Symbol or (expr.is_Integer and expr >= 0) or self.is_closed_call(expr)
        return self.text(expr) if simple else self.grouped(expr)

    def written(self, text: str) -> str:
        return text

    def digits(self, text: str) -> str:
        return text

    @abstractmethod
    def name(self, name: str) -> str: ...

    @abstractmethod
    def word(self, word: str) -> str: ...

    @abstractmethod
    def grouped(self, expr: sp.Basic) -> str: ...

    @abstractmethod
    def needs_brackets(self, expr: sp.Expr) -> bool: ...

    @abstractmethod
    def is_closed_call(self, expr: sp.Expr) -> bool: ...

    @abstractmethod
    def quotient(self, above: list[sp.Expr], below: list[sp.Expr]) -> str: ...

    @abstractmethod
    def power(self, base: sp.Expr, exponent: sp.Expr) -> str: ...

    @abstractmethod
    def comparison(self, sides: list[sp.Expr], relations: list[str]) -> str: ...

    @abstractmethod
    def ranged(self, expr: sp.Expr) -> str: ...

    @abstractmethod
    def cases(self, expr: sp.Piecewise) -> str: ...

    @abstractmethod
    def call(self, expr: sp.Basic) -> str: ...


def _as_chain(both: sp.And) -> tuple[list[sp.Expr], list[str]] | None:
    """a <= n and n < b, as a <= n < b."""
    if len(both.args) != 2 or not all(hasattr(part, "lts") for part in both.args):
        return None
    for first, second in (both.args, both.args[::-1]):
        if first.gts == second.lts:
            relations = [part.rel_op.replace(">", "<") for part in (first, second)]
            return [first.lts, first.gts, second.gts], relations
    return None


def opened(node: Binder) -> tuple[sp.Expr, ...]:
    """Its function, in a variable that prints like nothing else in it, that variable, and the rest."""
    body, *others = node.operands
    taken = {symbol.name.lstrip("_") for symbol in body.free_symbols - {node.variable}}
    names = chain([node.variable.name.lstrip("_"), "w", "v"], (f"z{i}" for i in count(1)))
    variable = sp.Symbol("_" + next(name for name in names if name not in taken), real=True)
    return substitute(body, {node.variable: variable}), variable, *others
