"""Writes a mean through means already known, using that births and deaths balance on average."""

from collections.abc import Callable, Mapping

import sympy as sp

from derive.algebra.expressions import substitute
from derive.algebra.facts import Facts
from derive.algebra.polynomials import vanishing_conditions
from derive.algebra.signs import NONZERO
from derive.algebra.tidy import factored, simplest
from derive.methods.birth_death.chain import Chain
from derive.methods.states import k, pieces


def through_known_means(
    chain: Chain,
    facts: Facts,
    function: sp.Expr,
    known: Mapping[sp.Expr, sp.Expr],
    tidy: Callable[[sp.Expr], sp.Expr],
) -> sp.Expr | None:
    """Solves function = a + b*(birth - death) + sum of c_j * known_j for constants a, b and c_j.

    ``known`` maps a mean's symbol to its function of the state. The term in b has mean zero.
    """
    columns = [sp.S.One, chain.up(k) - chain.down(k), *known.values()]
    unknowns = [sp.Dummy() for _ in columns]
    residual = sp.Add(*(u * column for u, column in zip(unknowns, columns, strict=True))) - function
    equations = []
    for low, high, form in pieces(residual, sp.S.Zero, chain.size, facts):
        equations += vanishing_conditions(substitute(form, {k: low}) if low == high else form, k)
    for solution in sp.linsolve(equations, unknowns):
        constant, _, *weights = (
            factored(substitute(x, dict.fromkeys(unknowns, 0))) for x in solution
        )
        if all(facts.signs(sp.denom(x)) <= NONZERO for x in (constant, *weights)):
            return _combination(constant, dict(zip(known, weights, strict=True)), tidy)
    return None


def _combination(
    constant: sp.Expr, weights: dict[sp.Expr, sp.Expr], tidy: Callable[[sp.Expr], sp.Expr]
) -> sp.Expr:
    """The shortest of the sum as it is, the sum factored, and the sum with a term in 1 - P."""
    terms = {symbol: tidy(weight) * symbol for symbol, weight in weights.items()}
    plain = tidy(constant) + sp.Add(*terms.values())
    complements = [
        tidy(constant + weight)
        + tidy(-weight) * (1 - symbol)
        + sp.Add(*(t for s, t in terms.items() if s != symbol))
        for symbol, weight in weights.items()
        if symbol.name.startswith("P") and weight != 0
    ]
    whole = tidy(constant + sp.Add(*(weight * symbol for symbol, weight in weights.items())))
    return simplest([*complements, plain, whole])
