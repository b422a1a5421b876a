"""The order in which to eliminate the states, chosen to create few new transitions."""

import heapq
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numeric.errors import OutOfReach

Rows = Sequence[Mapping[int, Any]]
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Plan:
    """Each state to eliminate, with those that then lead to it; and the state that is left."""

    steps: list[tuple[int, list[int]]]
    last: int
    # The most states that lead to one, or that it leads to, at its turn.
    widest: int


def plan(rows: Rows, most_updates: float) -> Plan:
    """Always the state with the fewest paths through it.

    The rule is greedy, and gives up past ``most_updates``. See Markowitz, The Elimination Form of
    the Inverse and Its Application to Linear Programming.

    >>> plan([{1: 1, 2: 1, 3: 1}, {0: 1}, {0: 1}, {0: 1}], 100).steps[:2]  # a star's tips go first
    [(1, [0]), (2, [0])]
    """
    outs = [set(row) for row in rows]
    ins: list[set[int]] = [set() for _ in rows]
    for source, row in enumerate(rows):
        for target in row:
            ins[target].add(source)

    def paths(state: int) -> int:
        return len(ins[state]) * len(outs[state])

    heap = sorted((paths(state), state) for state in range(len(rows)))
    left, steps, widest = set(range(len(rows))), [], 0
    while len(left) > 1:
        cost, state = heapq.heappop(heap)
        if state not in left or cost != paths(state):
            continue
        if (most_updates := most_updates - cost) < 0:
            raise OutOfReach("the chain is too large to eliminate its states one by one")
        left.remove(state)
        widest = max(widest, len(ins[state]), len(outs[state]))
        steps.append((state, sorted(ins[state])))
        for near, far, links in ((ins, outs, outs), (outs, ins, ins)):
            for other in near[state]:
                links[other] |= far[state]
                links[other] -= {state, other}
        for other in ins[state] | outs[state]:
            heapq.heappush(heap, (paths(other), other))
    return Plan(steps, left.pop(), widest)
