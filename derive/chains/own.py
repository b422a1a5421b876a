"""What the models with a user's own definition share."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import sympy as sp

from derive.algebra.expressions import indicator, is_condition
from derive.base.errors import InputError, located, quoted
from derive.domains import parameters as kinds
from derive.domains.parameters import Value, n
from derive.formulas.instance import Instance
from derive.formulas.quantity import Measure
from derive.notation.names import canonical
from derive.notation.reader import read_any, read_expression


class OwnDefinition:
    """Pickles as the arguments that it was made from."""

    _definition: dict[str, Any]
    _instance: Instance

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._definition, **self._instance.values), ()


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
