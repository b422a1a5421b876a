"""What the models with a user's own definition share."""

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import combinations
from typing import Any

import sympy as sp

from derive.core import parameters as kinds
from derive.core.errors import InputError, located, quoted
from derive.core.expressions import indicator, is_condition
from derive.core.notation.names import canonical
from derive.core.notation.reader import read_any, read_expression
from derive.core.parameters import Condition, Value, n
from derive.core.quantity import Measure


class OwnDefinition:
    """Pickles as the arguments that it was made from."""

    _definition: dict[str, Any]
    _values: dict[str, Any]

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._definition, **self._values), ()


def with_own(standard: Iterable[Measure], own: Iterable[Measure]) -> tuple[Measure, ...]:
    measures = (*standard, *own)
    names = [measure.name for measure in measures]
    if clash := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"{clash} is a measure already; choose another name")
    return measures


def measure_name(name: str) -> str:
    if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
        raise InputError(
            f"{quoted(str(name))} cannot be a measure's name; use letters, digits and _"
        )
    return canonical(name)


class Reading:
    """Reads expressions in which every name but those ``known`` is a parameter."""

    def __init__(self, whole: set[str], known: Mapping[str, Any] | None = None) -> None:
        self._whole, self._known = whole, {"n": n} if known is None else known
        self.found: dict[str, Any] = {}

    def of(self, sources: Mapping[str, Value]) -> dict[str, sp.Expr]:
        read = {}
        for place, source in sources.items():
            with located(place):
                value = read_any(source, self._known, self._invent)
                value = indicator(value) if is_condition(value) else value
                read[place] = read_expression(value, self._known, self._invent)
        return read

    def _invent(self, name: str, called: bool) -> Any:
        kind = kinds.sequence if called else kinds.size if name in self._whole else kinds.positive
        if self.found.setdefault(name, kind(name)) != kind(name):
            raise InputError(
                f"{name} is used both as a number and as a function; a product needs a *"
            )
        return self.found[name]


def thresholds(expr: sp.Basic) -> list[sp.Expr]:
    """What n is compared with."""
    found = []
    for node in expr.atoms(sp.core.relational.Relational, sp.Min, sp.Max):
        for left, right in combinations(node.args, 2):
            if abs(slope := (form := sp.expand(left - right)).coeff(n)) == 1:
                mark = sp.expand(n - form / slope)
                if all(term.as_coeff_Mul()[1].is_Atom for term in sp.Add.make_args(mark)):
                    found.append(mark)
    return found


def threshold_conditions(
    exprs: Iterable[sp.Expr], size: sp.Expr, servers: sp.Expr | None = None
) -> list[Condition]:
    """A threshold is taken to be one of the states, as c is in M/M/c/K."""
    marks = {mark for expr in exprs for mark in thresholds(expr)} | (
        set() if servers is None else {servers}
    )
    bounds = [mark >= 0 for mark in marks] + [size >= 1]
    bounds += [mark <= size for mark in marks if size is not sp.oo]
    unsettled = [bound for bound in bounds if bound not in (sp.true, sp.false)]
    return [
        Condition(bound, "a threshold is not a state")
        for bound in sorted(unsettled, key=sp.default_sort_key)
    ]
