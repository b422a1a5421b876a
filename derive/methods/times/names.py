"""The measures of a customer's times and of the busy period, as every queue declares them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import sympy as sp

from derive.domains.parameters import measure, sequence
from derive.formulas.quantity import Lookup, Measure, Quantity
from derive.methods.times.checks import p, s, x

_TIMES = {"Wq": "wait", "W": "time in the system"}
_MEANINGS = {
    "{}_tail": ("probability that the {} exceeds x", x),
    "{}_quantile": ("{} that is not exceeded with probability p", p),
    "{}_star": ("Laplace transform of the {}", s),
    "Var_{}": ("variance of the {}", None),
}
_ENTRIES = {
    form.format(name): (meaning.format(words), argument)
    for name, words in _TIMES.items()
    for form, (meaning, argument) in _MEANINGS.items()
} | {"service_level": ("share of all arrivals whose service starts within x", x)}
E_B, Var_B, B_star = measure("E_B"), measure("Var_B"), sequence("B_star")
BUSY = {
    "E": (E_B, "mean busy period, from an arrival at the empty system until it is empty again"),
    "Var": (Var_B, "variance of the busy period"),
    "star": (B_star(s), "Laplace transform of the busy period"),
}


def symbol_of(name: str) -> sp.Expr:
    argument = _ENTRIES[name][1]
    return measure(name) if argument is None else sequence(name)(argument)


def time_measures(
    law_of: Callable[[Any, Lookup], Any], without: tuple[str, ...] = ()
) -> tuple[Measure, ...]:
    """``law_of`` gives an object whose ``quantity`` derives each by its name."""

    def derive(name: str, solution: Any, lookup: Lookup) -> Quantity:
        return law_of(solution, lookup).quantity(name)

    own = ((name, meaning) for name, (meaning, _) in _ENTRIES.items() if name not in without)
    return tuple(
        Measure(symbol_of(name), meaning, partial(derive, name), False) for name, meaning in own
    )
