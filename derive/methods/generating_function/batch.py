"""The law of a random batch: a parameter, and the functions and moments that follow from it."""

from functools import lru_cache
from typing import Any

import sympy as sp

from derive.algebra.expressions import rewrite
from derive.algebra.facts import Facts
from derive.algebra.implicit import Coefficient, written_out
from derive.algebra.polynomials import Stuck
from derive.algebra.tidy import factored
from derive.domains.parameters import Condition, LawSlot, Parameter, n, positive, sequence
from derive.laws.discrete import CountingLaw

z = sp.Symbol("z", real=True)
G, g = sequence("G"), sequence("g")
E_G, E_G3 = positive("E_G"), positive("E_G3")
Var_G = sp.Symbol("Var_G", nonnegative=True)
MOMENTS = (sp.S.One, E_G, Var_G + E_G**2, E_G3)


@lru_cache(maxsize=32)
def _facets(law: CountingLaw) -> dict[Any, Any]:
    mean, size = law.moment(1), sp.Dummy(integer=True)
    return {
        G: sp.Lambda(z, law.pgf(z)),
        g: sp.Lambda(size, law.pmf(size)),
        E_G: mean,
        Var_G: factored(law.moment(2) - mean**2),
        E_G3: law.moment(3),
    }


def _reduced(expr: sp.Expr, facts: Facts) -> sp.Expr:
    """An early coefficient depends only on the chances of the smallest batches."""

    def truncated(node: sp.Basic) -> sp.Basic:
        if not (
            isinstance(node, Coefficient) and node.args[1].is_Integer and 0 <= node.args[1] < 7
        ):
            return node
        series = sp.Add(*(g(size) * node.variable**size for size in range(1, node.args[1] + 3)))
        return node.xreplace({G(node.variable): series})

    if not expr.has(Coefficient):
        raise Stuck
    return written_out(rewrite(expr, truncated), (Coefficient,))


_SAMPLES = (
    "pmf({1: 0.5, 2: 0.5})",
    "geometric(1/3)",
    "deterministic(1)",
    "negative_binomial(2, 3/4)",
    "pmf({1: 0.6, 3: 0.3, 10: 0.1})",
    "deterministic(4)",
    "pmf({1: 0.98, 60: 0.02})",
)
BATCH = (
    Parameter(
        sequence("batch"),
        "size of a batch",
        "geometric(2/3)",
        law=LawSlot(
            _facets,
            _SAMPLES,
            counting=True,
            reduce=_reduced,
            families=("geometric({})", "deterministic({})", "deterministic(1)"),
        ),
    ),
    Parameter(E_G, "mean of the batch size", part_of="batch"),
    Parameter(Var_G, "variance of the batch size", part_of="batch"),
    Parameter(E_G3, "third moment of the batch size", part_of="batch"),
    Parameter(G, "generating function of the batch size", argument=z, part_of="batch"),
    Parameter(g, "chance that a batch has size n", argument=n, part_of="batch"),
)
BATCH_CONDITIONS = (
    Condition(E_G >= 1, "a batch holds at least one customer", goes_without_saying=True),
    Condition(sp.Eq(G(1), 1), goes_without_saying=True),
)


def near_one(expr: sp.Expr, step: sp.Symbol) -> sp.Expr:
    """``expr`` at z = 1 + step, with G replaced by its Taylor polynomial of degree 3."""
    _, first, second, third = MOMENTS
    falling = (1, first, second - first, third - 3 * second + 2 * first)
    polynomial = sp.Add(
        *(moment * step**order / sp.factorial(order) for order, moment in enumerate(falling))
    )
    return expr.xreplace({G(z): polynomial}).xreplace({z: 1 + step})
