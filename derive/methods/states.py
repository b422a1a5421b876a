"""What the methods for chains on 0, 1, 2, ... share: names, and cutting the states into pieces."""

from collections.abc import Iterator
from contextlib import contextmanager

import sympy as sp

from derive.algebra.cases import over_range, resolved
from derive.algebra.expressions import new_index, substitute
from derive.algebra.facts import Facts, Split
from derive.algebra.polynomials import Stuck
from derive.algebra.tidy import factored, simplest, tidying
from derive.base.errors import Declined, InputError
from derive.domains.parameters import Parameter, measure, n, sequence
from derive.notation.plain import plain
from derive.notation.printer import Rate

k = new_index("n")
P, p, dp_dt = map(sequence, ("P", "p", "dp_dt"))
P0 = measure("P0")
STATE = Parameter(n, "the state")
DISTRIBUTION_AT_T = Parameter(p, "the distribution at time t")

# A name for a quotient of rates, such as (rho, lam/mu).
Load = tuple[sp.Symbol, sp.Expr]


@contextmanager
def _explained() -> Iterator[None]:
    """Turns the algebra's refusals into messages about the rates."""
    try:
        yield
    except Split as split:
        raise Declined(
            f"the chain's form depends on the sign of {plain(split.form)}; "
            "state which it is with an assumption"
        ) from None
    except Stuck:
        raise InputError(
            "the rates and measures may change form only where n passes a whole number, as in n < c"
        ) from None


def pieces(
    expr: sp.Basic, low: sp.Expr, high: sp.Expr, facts: Facts
) -> list[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """(first, last, form) for the stretches of ``k`` on which ``expr`` has one form."""
    with _explained():
        found = over_range(k, low, high, facts, lambda inside: resolved(expr, inside))
    merged = found[:1]
    for first, last, form in found[1:]:
        before = merged[-1]
        if form == before[2] or (first == last and _same_at(form, before[2], first)):
            merged[-1] = (before[0], last, before[2])
        elif before[0] == before[1] and _same_at(form, before[2], before[0]):
            merged[-1] = (before[0], last, form)
        else:
            merged.append((first, last, form))
    return merged


def _same_at(first: sp.Basic, second: sp.Basic, state: sp.Expr) -> bool:
    return substitute(first, {k: state}) == substitute(second, {k: state})


def in_loads(expr: sp.Expr, loads: tuple[Load, ...]) -> sp.Expr:
    """``expr`` with lam written rho*mu, and so on."""
    changes = {}
    for load, quotient in loads:
        rate = min(
            sp.numer(quotient).free_symbols, key=lambda symbol: (symbol.name != "lam", symbol.name)
        )
        changes[rate] = load * rate / quotient
    return substitute(expr, changes)


@tidying
def tidied(expr: sp.Expr, loads: tuple[Load, ...]) -> sp.Expr:
    """Factored, in the loads unless it is shorter in the rates."""
    return simplest([factored(in_loads(expr, loads)), factored(expr)])


@tidying
def as_in_a_textbook(expr: sp.Expr, loads: tuple[Load, ...]) -> sp.Expr:
    """Factored; or where that is shorter, as the plain queue's mean plus the rest."""
    forms = [tidied(expr, loads)]
    for load, quotient in loads:
        if sp.count_ops(forms[0]) > 3 and forms[0].has(load, *quotient.free_symbols):
            for plain_queue in (load / (1 - load), load**2 / (1 - load)):
                forms.append(
                    sp.Add(plain_queue, tidied(expr - plain_queue.subs(load, quotient), loads))
                )
    return simplest(forms)


def spelling(node: sp.Basic) -> sp.Basic:
    """For a Reading: the two ways in which a derivation writes each of dp_dt(n) and P0."""
    return dp_dt(*node.args[0].args) if isinstance(node, Rate) else P0 if node == P(0) else node
