"""State reduction without subtraction, so that every weight keeps its relative accuracy.

Grassmann, Taksar and Heyman, Regenerative Analysis and Steady State Distributions for Markov Chains.
"""

from collections.abc import Callable
from typing import Any

from numeric.finite.plan import Plan, Rows


def reduced_weights(
    rows: Rows, order: Plan, one: Any, reciprocal: Callable[[Any], Any], tidy: Callable[[Any], Any]
) -> tuple[list[Any], list[Any]]:
    """Solves w Q = 0 with the last weight ``one``, and gives the pivots too.

    Removing a state shares its inflow among its targets; the pivot is the sum of their rates, not
    a difference. It fails for a chain that is not irreducible. ``tidy`` keeps numbers short.

    >>> from numeric.finite.plan import plan
    >>> rows = [{1: 1.0}, {0: 4.0}]
    >>> reduced_weights(rows, plan(rows, 100), 1.0, lambda x: 1 / x, float)
    ([4.0, 1.0], [1.0])
    """
    left = [dict(row) for row in rows]
    columns, pivots = [], []
    for state, sources in order.steps:
        onward = left[state]
        pivots.append(tidy(sum(onward.values())))
        scale = reciprocal(pivots[-1])
        columns.append([tidy(left[source].pop(state) * scale) for source in sources])
        for source, share in zip(sources, columns[-1], strict=True):
            row = left[source]
            for target, rate in onward.items():
                if target != source:
                    row[target] = tidy(row.get(target, 0) + share * rate)
        onward.clear()
    weights = [one] * len(rows)
    for (state, sources), column in zip(reversed(order.steps), reversed(columns), strict=True):
        weights[state] = tidy(
            sum(
                tidy(weights[source] * share) for source, share in zip(sources, column, strict=True)
            )
        )
    return weights, pivots
