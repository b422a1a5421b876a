"""The laws that a chain's definition names: which are clocks and which batches, and the names that they bring."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair

from derive.algebra.expressions import is_condition
from derive.base.errors import InputError
from derive.formulas.scope import function_call
from derive.laws.unspecified import Size, Time, Unspecified
from derive.notation.names import canonical

MOST_LAWS = 12


def read_laws(names: list[str], transitions: Sequence[Any]) -> list[Unspecified]:
    """A law is a clock if some transition comes after it, and a batch if one moves by it."""
    if len(names) > MOST_LAWS:
        raise InputError(f"a chain may have at most {MOST_LAWS} laws")
    entries = [
        (str(key).lower(), value)
        for move in transitions
        if isinstance(move, Mapping)
        for key, value in move.items()
    ]
    clocks = {canonical(str(value)) for key, value in entries if key == "after"}
    targets = (
        str(x)
        for key, to in entries
        if key == "to" and isinstance(to, Mapping)
        for x in to.values()
    )
    sizes = {canonical(word) for text in targets for word in re.findall(r"\w+", text)}
    for name in names:
        if name in clocks and name in sizes:
            raise InputError(f"{name} is used both as a clock and as the size of a batch")
        # A misspelt after gets the better message, with its transition.
        if name not in clocks | sizes and clocks <= set(names):
            raise InputError(
                f'no transition uses {name}; write after = "{name}", or to = {{ n = "n + {name}" }}'
            )
    return [(Size if name in sizes else Time)(name, place) for place, name in enumerate(names)]


def names_taken(laws: Sequence[Unspecified]) -> list[str]:
    return [name for law in laws for name in dict.fromkeys(p.name for p in law.parameters)]


def facet_names(laws: Sequence[Unspecified]) -> dict[str, Any]:
    """The moments and transforms, as an expression may use them."""
    facets = (
        p for law in laws for p in law.parameters if p.law is None and p.unknown != law.handle
    )
    return {p.name: function_call(p) if p.is_function else p.unknown for p in facets}


def require_plain_batch(to: sp.Tuple, batches: Sequence[Size]) -> None:
    """Past some size, all batches must then act alike or lead out of a finite range."""
    used = [law for law in batches if to.has(law.symbol)]
    if len(used) > 1:
        raise InputError(f"it may use one batch, not both {used[0].name} and {used[1].name}")
    plain = (sp.Tuple, sp.Symbol, sp.Add, sp.Min, sp.Max, sp.Piecewise, ExprCondPair)
    for law in used:
        for node in sp.preorder_traversal(to):
            is_multiple = node.is_Mul and len(node.args) == 2 and node.args[0].is_Integer
            if node.has(law.symbol) and not (
                isinstance(node, plain) or is_condition(node) or is_multiple
            ):
                raise InputError(f"the batch {law.name} may only be added, subtracted and compared")
