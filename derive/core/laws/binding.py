"""Reads a probability law, and gives values to everything in a model that depends on it."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from derive.core.domain import Domain
from derive.core.errors import InputError
from derive.core.expressions import substitute
from derive.core.laws.law import LAWS, Atoms, Law, constructor, require_valid, whole_arguments
from derive.core.notation.reader import read_any
from derive.core.parameters import Parameter, Value, positive, size

_CONSTRUCTORS = {kind.name: constructor(kind) for kind in LAWS}


def read_law(
    source: Value, names: Mapping[str, Any], counting: bool = False
) -> tuple[Law, list[Parameter]]:
    """The law, and its symbols. A new name is a positive real, or whole where a count is due."""
    whole: set[str] = set()

    def attempt() -> tuple[Law, list[Parameter]]:
        invented: dict[str, Parameter] = {}

        def invent(name: str, called: bool) -> sp.Symbol | None:
            symbol = size(name) if name in whole else positive(name)
            return None if called else invented.setdefault(name, Parameter(symbol)).unknown

        # A law's name is a law only where it is called, so gamma can also be a rate.
        text = source if isinstance(source, str) else ""
        called = {
            name: build
            for name, build in _CONSTRUCTORS.items()
            if name not in names and (name != "gamma" or "gamma(" in text.replace(" ", ""))
        }
        law = read_any(source, {**names, **called}, invent)
        law = constructor(Atoms)(law) if isinstance(law, dict) else law
        if not isinstance(law, Law):
            example = (
                "geometric(0.5) or pmf({1: 0.5, 3: 0.5})"
                if counting
                else "exponential(2) or deterministic(1)"
            )
            raise InputError(f"expected a distribution, such as {example}")
        return law, list(invented.values())

    law, symbols = attempt()
    if whole := {
        argument.name for argument in whole_arguments(law, counting) if argument.is_Symbol
    }:
        law, symbols = attempt()
    require_valid(law, counting)
    return law, symbols


def with_law(domain: Domain, parameter: Parameter, source: Value) -> Domain:
    assert parameter.law is not None
    names = {
        p.name: p.unknown for p in domain.parameters if not p.is_function and p.part_of is None
    }
    law, symbols = read_law(source, names, parameter.law.counting)
    if domain.values.get(parameter.unknown) == law:
        return domain
    for other in domain.parameters:
        if parameter.name in (other.name, other.part_of) and other.unknown in domain.values:
            raise InputError(f"{other.name} is already given")
    if clash := {symbol.name for symbol in symbols} & {p.name for p in domain.parameters}:
        raise InputError(f"{min(clash)} has another meaning in this model")
    given = {u: value for u, value in domain.values.items() if isinstance(u, sp.Symbol)}
    facets = {
        unknown: substitute(value, given) if isinstance(unknown, sp.Symbol) else value
        for unknown, value in parameter.law.facets(law).items()
    }
    return domain.extended(symbols, law.conditions).at({parameter.unknown: law, **facets})
