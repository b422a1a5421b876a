"""The mean time in each state before a chain leaves a set."""

from collections.abc import Mapping, Sequence

from numeric.certain.scalars import ONE, Number, is_zero
from numeric.finite.plan import Rows
from numeric.finite.stationary import stationary_weights


def occupancy(
    rows: Rows, exits: Sequence[Number], starts: Mapping[int, Number]
) -> dict[int, Number]:
    """Solves x (-Q) = starts, where Q has ``rows`` and each state is left for good at its rate in ``exits``.

    If every exit leads to one more state, which leads to the starts, these are stationary weights. It fails
    unless an exit can be reached from every state. See Kemeny and Snell, Finite Markov Chains, chapter 3.

    >>> occupancy([{1: ONE}, {0: ONE}], [0 * ONE, ONE], {0: ONE})
    {0: 2, 1: 1}
    """
    order = [state for state, weight in starts.items() if not is_zero(weight)]
    places = {state: place for place, state in enumerate(order, start=1)}
    closed = [{places[state]: starts[state] for state in order}]
    for state in order:
        for target in (x for x in rows[state] if x not in places):
            order.append(target)
            places[target] = len(order)
        leaving = {} if is_zero(exits[state]) else {0: exits[state]}
        closed.append({places[target]: rate for target, rate in rows[state].items()} | leaving)
    hub, *weights = stationary_weights(closed) if order else [ONE]
    return {state: weight / hub for state, weight in zip(order, weights, strict=True)}
