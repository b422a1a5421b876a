"""A model's parameters, the conditions on them, and the shared vocabulary of symbols."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from derive.algebra.expressions import applied, name_of
from derive.base.errors import DomainError, Unstable
from derive.base.limits import LARGEST_SIZE
from derive.notation.latex import latex
from derive.notation.plain import plain
from numeric.doubles.table import Table

# What a user may give for a parameter: a number, text in the plain syntax, a SymPy expression,
# or for a function a list. None leaves it a symbol.
Value = Any


def positive(name: str) -> sp.Symbol:
    return sp.Symbol(name, positive=True)


def size(name: str) -> sp.Symbol:
    return sp.Symbol(name, integer=True, positive=True)


def whole(name: str) -> sp.Symbol:
    return sp.Symbol(name, integer=True, nonnegative=True)


def measure(name: str) -> sp.Symbol:
    return sp.Symbol(name, real=True)


def sequence(name: str) -> Any:
    return sp.Function(name, real=True)


n = whole("n")


@dataclass(frozen=True)
class LawSlot:
    """Makes a parameter a probability law. ``facets`` gives the values of the parameters that are
    ``part_of`` it, and ``samples`` are the laws on which a claim about every law is tried.

    ``reduce`` gives an expression whose vanishing implies that of its argument, whatever the law,
    and ``exists`` says whether an integral, a root or a transform is sure to have a value.
    ``families`` are those on which a refuted claim may still hold.
    """

    facets: Callable[[Any], dict[Any, Any]]
    samples: tuple[str, ...]
    counting: bool = False
    reserved: tuple[str, ...] = ()
    # For what is not one of the named laws: how to read it, and what to call it.
    read: Callable[[Value, Any], tuple[Any, list["Parameter"]]] | None = None
    kind: str = ""
    reduce: Callable[[sp.Expr, Any], sp.Expr] | None = None
    exists: Callable[[sp.Expr, Any], bool] | None = None
    families: tuple[str, ...] = ()
    # An equal expression, in which equal roots and coefficients are written alike.
    canonical: Callable[[sp.Basic], sp.Basic] | None = None


@dataclass(frozen=True)
class Parameter:
    """``unknown`` is a symbol, whose assumptions are its range, or a function of the state n.

    A function matters for the states in ``span``, and is ``before`` below them.
    """

    unknown: Any
    meaning: str = ""
    example: str | None = None
    span: tuple[sp.Expr, sp.Expr] | None = None
    before: sp.Expr | None = None
    argument: sp.Symbol = n
    law: LawSlot | None = None
    part_of: str | None = None
    arity: int = 1
    # For a size whose cost grows fast, the most at which a claim is tried.
    largest_tried: int | None = None

    @property
    def name(self) -> str:
        return name_of(self.unknown)

    @property
    def is_function(self) -> bool:
        return not isinstance(self.unknown, sp.Basic)

    @property
    def follows_from_its_law(self) -> bool:
        """Whether it cannot be given by itself, as a law's mean can."""
        return self.part_of is not None and (self.is_function or not self.meaning)

    @property
    def range(self) -> str:
        if self.law is not None:
            return self.law.kind or (
                "a distribution on 1, 2, ..." if self.law.counting else "a distribution"
            )
        if self.is_function:
            return f"a function of {self.argument}"
        if self.unknown.is_integer:
            return f"a whole number, {int(bool(self.unknown.is_positive))} or more"
        if self.unknown.is_positive:
            return "positive"
        return "zero or positive" if self.unknown.is_nonnegative else "a real number"

    def require_in_range(self, value: sp.Expr) -> None:
        symbol = self.unknown
        if (
            (symbol.is_integer and not value.is_integer)
            or (symbol.is_positive and value.is_positive is False)
            or (symbol.is_nonnegative and value.is_nonnegative is False)
        ):
            raise DomainError(f"{self.name} must be {self.range}, not {shown(value)}")
        if symbol.is_integer and value.is_number and (not value.is_Integer or value > LARGEST_SIZE):
            raise DomainError(f"{self.name} is too large: the limit is {LARGEST_SIZE:,}")


@dataclass(frozen=True)
class Condition:
    """``holds`` must be true; with ``over``, for every n from its first to its second entry.

    One that is ``stated`` in named measures is shown in that form, and no proof leans on it.
    Values that break it raise a ``failure``, whose kind says what that shows. Where the two sides of
    an inequality are equal, it shows nothing if the condition ``is_open_at_equality``.
    """

    holds: sp.Basic
    problem: str = ""
    label: str = "the condition"
    over: tuple[sp.Expr, sp.Expr] | None = None
    goes_without_saying: bool = False
    stated: sp.Basic | None = None
    is_assumed: bool = False
    failure: type[DomainError] = DomainError
    is_open_at_equality: bool = False
    # In words, a hypothesis that no value can be tested for.
    on_trust: str = ""

    @property
    def displayed(self) -> sp.Basic:
        return self.holds if self.stated is None else self.stated

    def latex(self) -> str:
        if self.over is None:
            return latex(self.displayed) + " \\text{ (assumed)}" * self.is_assumed
        states = f"n = {latex(self.over[0])}, \\dots, {latex(self.over[1])}"
        return f"{latex(self.holds)} \\ ({states})"

    def __str__(self) -> str:
        if self.over is None:
            return plain(self.displayed) + " (assumed)" * self.is_assumed
        return f"{plain(self.holds)} for n = {plain(self.over[0])}..{plain(self.over[1])}"


UNSTABLE = "the queue is unstable"


def stability_condition(holds: sp.Basic) -> Condition:
    """A condition that is both necessary and sufficient for a steady state."""
    return Condition(holds, UNSTABLE, "the stability condition", failure=Unstable)


def taken_on_trust(hypothesis: str) -> Condition:
    """It holds for all values, and so only goes wherever a formula's conditions go, to be shown there."""
    always = sp.Eq(0, 0, evaluate=False)
    return Condition(always, goes_without_saying=True, stated=always, on_trust=hypothesis)


@dataclass(frozen=True)
class Listed:
    """A function given by its values at ``start``, ``start`` + 1, ..."""

    table: Table
    start: sp.Expr


def shown(value: Any) -> str:
    """A parameter's value, exactly, as a user would type it."""
    if isinstance(value, Listed):
        return f"[{', '.join(map(shown, value.table.entries))}]"
    if isinstance(value, sp.Lambda):
        return plain(applied(value, n))
    if not isinstance(value, sp.Basic):
        return str(value)
    if value.is_Rational and value.q > 1 and 10**20 % value.q == 0 and abs(value) < 10**20:
        units, decimals = divmod(abs(value.p) * 10**20 // value.q, 10**20)
        return f"{'-' * (value.p < 0)}{units}.{decimals:020d}".rstrip("0")
    return plain(value)


def listing(values: dict[str, str]) -> str:
    return ", ".join(
        f"{name} = {text if len(text) <= 200 else text[:60] + ' ...'}"
        for name, text in values.items()
    )
