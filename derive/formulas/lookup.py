"""From a measure as it is typed, such as P(c + s), to its result."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from derive.algebra.expressions import substitute
from derive.base.errors import InputError, located, quoted, unknown
from derive.domains.parameters import Condition, Parameter
from derive.formulas.instance import Instance
from derive.formulas.result import Result
from derive.formulas.scope import Names, argument_values
from derive.notation.grammar import parse
from derive.notation.names import canonical
from derive.notation.reader import read_arguments

# Lays an author's own names over the model's.
Notation = Callable[[Mapping[str, Any]], Mapping[str, Any]]


def as_they_are(meanings: Mapping[str, Any]) -> Mapping[str, Any]:
    return meanings


def named_result(instance: Instance, text: str, notation: Notation = as_they_are) -> Result:
    if not isinstance(text, str):
        raise InputError(f"a measure is named by text, such as 'L', not by {text!r}")
    with located(f"measure {quoted(text)}"):
        tree = parse(text)
    if tree.data not in ("name", "call"):
        raise InputError(f"{quoted(text)} is not a measure's name, such as L or P(3)")
    spelling = str(tree.children[0])
    if (measure := instance.measures.get(canonical(spelling))) is None:
        raise unknown("measure", spelling, (m.signature for m in instance.measures.values()))
    with located(f"measure {quoted(text)}"):
        quantity = instance.quantity(measure.symbol)
    own = [p for p in quantity.variables if p.unknown not in measure.arguments]
    names = Names(instance, instance.domain.extended(own))
    invented: dict[str, Parameter] = {}

    def invent(name: str, called: bool) -> sp.Symbol | None:
        if called or not measure.arguments:
            return None
        like = next((x for x in measure.arguments if x.name == name), measure.arguments[0])
        symbol = sp.Symbol(name, **like.assumptions0)
        return invented.setdefault(name, Parameter(symbol)).unknown

    with located(f"measure {quoted(text)}"):
        arguments = argument_values(measure, read_arguments(tree, notation(names.meanings), invent))
        needs = [replace(c, holds=substitute(c.holds, arguments)) for c in quantity.conditions]
        for formal, argument in arguments.items():
            Parameter(formal).require_in_range(argument)
            if formal.is_nonnegative:
                needs.append(Condition(argument >= 0, f"{measure.name} needs {formal} >= 0"))
        domain = names.domain.extended(invented.values(), needs).validated()
    return Result(text.strip(), quantity, arguments, domain, instance)
