"""The names that an expression brings with it, such as the k of P(k) or of prob(n >= k)."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import sympy as sp
from lark import Token, Tree

from derive.domains.parameters import Parameter, positive, whole
from derive.formulas.instance import Instance
from derive.notation.grammar import parse
from derive.notation.names import canonical

_BINDERS = ("sum", "product", "integral", "root", "coefficient", "residues", "abscissa")
_USUALLY_WHOLE = ("i", "j", "k", "l", "m", "n")


def new_parameters(
    texts: Iterable[str], names: Mapping[str, Any], instance: Instance
) -> list[Parameter]:
    """Only a name between a measure's brackets is new; anywhere else it is a slip."""
    found: dict[str, sp.Symbol] = {}
    for text in texts:
        for symbol in _Walk(names, instance).visit(parse(text), frozenset({"inf", "oo"})):
            found.setdefault(symbol.name, symbol)
    return list(map(Parameter, found.values()))


def _names_in(tree: Tree[Token]) -> set[str]:
    return {canonical(str(node.children[0])) for node in tree.find_data("name")}


class _Walk:
    def __init__(self, names: Mapping[str, Any], instance: Instance) -> None:
        self._names, self._instance = names, instance

    def visit(self, tree: Tree[Token], bound: frozenset[str]) -> Iterator[sp.Symbol]:
        arguments = [child for child in tree.children if isinstance(child, Tree)]
        head = canonical(str(tree.children[0])) if tree.data == "call" else ""
        meaning = self._names.get(head)
        arguments = arguments[hasattr(meaning, "names_a_transition") :]
        if head in _BINDERS and meaning is None and len(arguments) > 1:
            bound |= _names_in(arguments[1])
        elif hasattr(meaning, "state") and arguments:
            state = frozenset(meaning.state(self._unknown(arguments[0], bound)))  # type: ignore[union-attr]
            compared = (x for x in arguments[0].find_data("comparison") if _names_in(x) & state)
            counted = set().union(*map(_names_in, compared))
            for name in sorted(self._unknown(arguments[0], bound | state)):
                yield whole(name) if name in counted else positive(name)
            return
        elif getattr(meaning, "arity", 0):
            formals = (
                self._instance.measures[head].arguments if head in self._instance.measures else ()
            )
            for place, argument in enumerate(
                arguments[: 1 if hasattr(meaning, "names_at") else None]
            ):
                for name in sorted(self._unknown(argument, bound)):
                    like = next(
                        (x for x in formals if x.name == name),
                        formals[place] if place < len(formals) else None,
                    )
                    usual = (
                        whole(name) if name in _USUALLY_WHOLE else sp.Symbol(name, nonnegative=True)
                    )
                    yield usual if like is None else sp.Symbol(name, **like.assumptions0)
        for argument in arguments:
            yield from self.visit(argument, bound)

    def _unknown(self, tree: Tree[Token], bound: frozenset[str]) -> set[str]:
        calls = (
            call
            for call in tree.find_data("call")
            if str(call.children[0]) in _BINDERS and len(call.children) > 2
        )
        inner = set().union(*(_names_in(call.children[2]) for call in calls))  # type: ignore[arg-type]
        return {name for name in _names_in(tree) - bound - inner if name not in self._names}
