"""What an expression owes for having a value: its divisors, radicands, series and integrals.

SymPy cancels x/x as it builds it, so the reader enters each obligation in a ledger as it reads.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Literal

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.expressions import BINDING, Binder, substitute
from derive.algebra.gamma_integrals import LowerGamma, UpperGamma


@dataclass(frozen=True)
class Span:
    """The values of a bound variable. That of a coefficient or a residue has no ends."""

    variable: sp.Symbol
    ends: tuple[sp.Expr, ...] = ()
    of_root: bool = False


@dataclass(frozen=True)
class Obligation:
    """Throughout ``scope``, ``subject`` is not zero, is true, or is a node that has a value.

    The scope lists the enclosing spans and the conditions of the enclosing cases, outermost first.
    """

    kind: Literal["nonzero", "holds", "exists"]
    subject: sp.Basic
    failure: str
    scope: tuple[Span | sp.Basic, ...] = ()

    def mapped(self, change: Callable[[sp.Basic], sp.Basic]) -> "Obligation":
        scope = (
            replace(x, ends=tuple(map(change, x.ends))) if isinstance(x, Span) else change(x)
            for x in self.scope
        )
        return replace(self, subject=change(self.subject), scope=tuple(scope))


_POLE = "it takes the factorial of a negative whole number"
_NEGATIVE_RADICAND = "it takes a root of a negative number"
_BAD_LOGARITHM = "it takes the logarithm of a number that is not positive"
DIVIDES = "it divides by zero"


def _is_fraction(value: sp.Expr) -> sp.Basic:
    return sp.false if value.is_integer else sp.Ne(value, sp.floor(value))


def _no_pole(argument: sp.Expr) -> sp.Basic:
    return sp.Or(sp.Gt(argument, -1, evaluate=argument.is_Rational), _is_fraction(argument))


@dataclass
class Ledger:
    """``guards`` are the comparisons on which the written cases turn, and ``rarely_zero`` are
    expressions that a model knows not to vanish, a thin set of real parameters aside."""

    owed: list[Obligation] = field(default_factory=list)
    guards: list[sp.Basic] = field(default_factory=list)
    rarely_zero: list[Callable[[], list[sp.Expr]]] = field(default_factory=list)
    _scope: tuple[Span | sp.Basic, ...] = ()

    @property
    def obligations(self) -> list[Obligation]:
        return list(dict.fromkeys(self.owed))

    @contextmanager
    def inside(self, scope: Span | sp.Basic) -> Iterator[None]:
        before, self._scope = self._scope, (*self._scope, scope)
        try:
            yield
        finally:
            self._scope = before

    @contextmanager
    def apart(self) -> Iterator["Ledger"]:
        """What is entered meanwhile goes to a ledger of its own, with an empty scope."""
        before, own = (self.owed, self.guards, self._scope), Ledger(rarely_zero=self.rarely_zero)
        self.owed, self.guards, self._scope = own.owed, own.guards, ()
        try:
            yield own
        finally:
            self.owed, self.guards, self._scope = before

    def include(self, other: "Ledger", changes: dict[sp.Symbol, sp.Expr]) -> None:
        for obligation in other.obligations:
            moved = obligation.mapped(lambda expr: substitute(expr, changes))
            self.owed.append(replace(moved, scope=(*self._scope, *moved.scope)))
        self.guards += [substitute(guard, changes) for guard in dict.fromkeys(other.guards)]

    def require(self, condition: sp.Basic, failure: str) -> None:
        if condition != sp.true:
            self.owed.append(Obligation("holds", condition, failure, self._scope))

    def _nonzero(self, value: sp.Expr, failure: str) -> None:
        if not (value.is_Atom and value.is_nonzero):
            self.owed.append(Obligation("nonzero", value, failure, self._scope))

    def _nonnegative(self, value: sp.Expr, failure: str) -> None:
        if not (value.is_Atom and value.is_nonnegative):
            self.require(sp.Ge(value, 0, evaluate=False), failure)

    def turns_on(self, condition: sp.Basic) -> None:
        self.guards += sorted(condition.atoms(sp.core.relational.Relational), key=str)

    def divides(self, divisor: sp.Expr, since: int) -> None:
        """The entries from ``since`` on are the divisor's own. 1/factorial(-1) is 0, and owes nothing."""
        for factor in sp.Mul.make_args(divisor):
            base, times = factor.as_base_exp()
            if factor is sp.zoo:
                self.owed[since:] = [
                    x
                    for x in self.owed[since:]
                    if x != Obligation("holds", sp.false, _POLE, self._scope)
                ]
                continue
            if not (isinstance(base, sp.factorial) and times.is_Integer):
                self._nonzero(factor, DIVIDES)
                continue
            pole = Obligation("holds", _no_pole(base.args[0]), _POLE, self._scope)
            if times < 0:
                self.owed.append(replace(pole, failure=DIVIDES))
            elif self.owed[since:].count(pole) <= times:
                self.owed[since:] = [entry for entry in self.owed[since:] if entry != pole]

    def raises(self, base: sp.Expr, exponent: sp.Expr, since: int) -> None:
        if not exponent.is_integer:
            with self.inside(sp.true if exponent.is_Rational else _is_fraction(exponent)):
                self._nonnegative(base, _NEGATIVE_RADICAND)
        if exponent.is_Integer and exponent < 0:
            self.divides(base, since)
        elif not exponent.is_nonnegative:
            with self.inside(
                sp.true if exponent.is_negative else sp.Lt(exponent, 0, evaluate=False)
            ):
                self._nonzero(base, DIVIDES)

    def applies(self, function: type, *arguments: sp.Expr) -> None:
        first, last = arguments[0], arguments[-1]
        if function is sp.log:
            self._nonnegative(first, _BAD_LOGARITHM)
            self._nonzero(first, _BAD_LOGARITHM)
        elif function is sp.factorial:
            self.require(_no_pole(first), _POLE)
        elif function is sp.binomial and not last.is_integer:
            self.require(sp.Or(_no_pole(first), ~_is_fraction(last)), _POLE)
        elif function in (UpperGamma, LowerGamma):
            converges = sp.Or(first > 0, last > 0) if function is UpperGamma else first > 0
            self.require(converges, "an integral diverges")
            self.require(sp.Or(last >= 0, ~_is_fraction(first)), _NEGATIVE_RADICAND)

    def excuse(self, span: Span, function: sp.Expr) -> None:
        """A root's function need not have a value throughout its interval, as a transform has not."""
        self.owed[:] = (
            x
            for x in self.owed
            if not (
                x.kind == "exists"
                and span in x.scope
                and isinstance(x.subject, sp.Integral | AppliedUndef)
                and function.has(x.subject)
            )
        )

    def holds_node(self, node: sp.Basic) -> None:
        """Enters what a sum, an integral, a root or a call owes beyond its parts."""
        if isinstance(node, sp.Sum | sp.Product):
            for end in (end for end in node.limits[0][1:] if end is not sp.oo):
                self.require(
                    ~_is_fraction(end), "a limit of a sum or product is not a whole number"
                )
        if isinstance(node, sp.Piecewise):
            self.require(sp.Or(*(when for _, when in node.args)), "an argument is out of its range")
        is_series = isinstance(node, sp.Sum) and node.limits[0][2] is sp.oo
        is_call = isinstance(node, AppliedUndef) and not node.args[-1].is_nonnegative
        if is_series or isinstance(node, sp.Integral | Binder) or is_call:
            failure = "an integral has no finite value" * isinstance(node, sp.Integral)
            self.owed.append(Obligation("exists", node, failure, self._scope))

    def walk(self, node: sp.Basic) -> None:
        """Enters the obligations of an expression that has been built already."""
        since = len(self.owed)
        if isinstance(node, sp.Piecewise):
            self._walk_cases(list(node.args))
        elif isinstance(node, (*BINDING, Binder)):
            is_root = getattr(node, "name", "") == "root"
            variable, *others = (
                (node.variable, *node.operands[1:]) if isinstance(node, Binder) else node.limits[0]
            )
            for other in others:
                self.walk(other)
            ends = tuple(others) if is_root or isinstance(node, BINDING) else ()
            with self.inside(span := Span(variable, ends, is_root)):
                self.walk(node.args[0])
            if is_root:
                self.excuse(span, node.args[0])
        else:
            for argument in node.args:
                self.walk(argument)
        if node.is_Pow:
            self.raises(node.base, node.exp, since)
        elif node.args:
            self.applies(node.func, *node.args)
        self.holds_node(node)

    def _walk_cases(self, branches: list[sp.Basic]) -> None:
        (value, condition), *later = (branch.args for branch in branches)
        self.walk(condition)
        self.turns_on(condition)
        with self.inside(condition):
            self.walk(value)
        if later:
            with self.inside(negation(condition)):
                self._walk_cases(branches[1:])


def negation(condition: sp.Basic) -> sp.Basic:
    return sp.Not(condition).to_nnf(simplify=False)


def ledger_of(expr: sp.Basic) -> Ledger:
    ledger = Ledger()
    ledger.walk(expr)
    return ledger
