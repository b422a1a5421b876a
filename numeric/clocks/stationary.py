"""The stationary law of a finite chain with clocks, from the chain of the clocks' fresh starts."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from flint import arb, ctx
from scipy.linalg import lu_factor, lu_solve

from numeric.certain.scalars import ONE, ZERO, reciprocal, working_precision
from numeric.clocks.runs import Balls, Links, Run
from numeric.errors import OutOfReach
from numeric.finite.plan import Rows, plan
from numeric.finite.reduction import reduced_weights
from numeric.renewal.laws import Law

MOST_STATES_WITH_CLOCKS = 6_000
_REDUCED_AT_ONCE, _REDUCED_AT_MOST = 24, 300
_TOO_STIFF = (
    "the chain is too stiff for its size, or too many events fall within one run of a clock"
)


class _Embedded:
    """A state without a clock counts as a run that ends at its first move."""

    def __init__(
        self, moves: Rows, rings: Rows, clocks: Sequence[Any], laws: Mapping[Any, Law]
    ) -> None:
        self.size, self._runs = len(moves), []
        outflows = [sum(row.values(), ZERO) for row in moves]
        for clock, law in laws.items():
            if places := {
                i: j for j, i in enumerate(i for i, x in enumerate(clocks) if x == clock)
            }:
                stays = [{places[j]: x for j, x in moves[i].items() if j in places} for i in places]
                self._runs.append((list(places), Run(law, stays, [outflows[i] for i in places])))
        holding = (
            ZERO if x is not None else reciprocal(out)
            for x, out in zip(clocks, outflows, strict=True)
        )
        self._holding = np.array([[arb(x)] for x in holding])
        cuts = [
            {j: x for j, x in row.items() if own is None or clocks[j] != own}
            for row, own in zip(moves, clocks, strict=True)
        ]
        self._cuts, self._rings = Links(cuts, self.size), Links(rings, self.size)
        # The states in which a run can start.
        self.fresh = sorted({j for row in (*cuts, *rings) for j in row})

    def from_starts(self, starts: Balls) -> tuple[Balls, Balls]:
        times, rings = starts * self._holding, starts * arb(0)
        for places, run in self._runs:
            times[places], rings[places] = run.from_starts(starts[places])
        return times, rings

    def next_starts(self, starts: Balls) -> Balls:
        times, rings = self.from_starts(starts)
        return self._cuts.onward(times) + self._rings.onward(rings)

    def in_doubles(self) -> Any:
        cuts, rings = self._cuts.in_doubles, self._rings.in_doubles
        found = (cuts * self._holding.astype(float)).toarray()
        for places, run in self._runs:
            times, rung = run.in_doubles()
            found[places] = times @ cuts[places] + rung @ rings[places]
        return found


def _reduced(chain: _Embedded) -> Balls:
    fresh, found = chain.fresh, np.full((chain.size, 1), arb(0))
    columns = chain.next_starts(np.eye(chain.size, dtype=int)[:, fresh].astype(object) * arb(1))[
        fresh
    ]
    rows = [
        {j: x for j, x in enumerate(own) if j != i and not x.is_zero()}
        for i, own in enumerate(columns.T)
    ]
    found[fresh, 0] = list(
        map(arb, reduced_weights(rows, plan(rows, np.inf), ONE, reciprocal, arb)[0])
    )
    return found


def _refined(chain: _Embedded) -> Balls:
    """As in ``numeric.finite.refinement``: one weight is held, and a vector v with A v >= 1 bounds the error."""
    matrix = np.eye(chain.size) - chain.in_doubles().T
    drifted = np.linalg.solve(matrix + 1e-11 * np.eye(chain.size), np.ones(chain.size))
    held = int(abs(drifted).argmax())
    free = np.arange(chain.size) != held
    factors = lu_factor(matrix[np.ix_(free, free)], check_finite=False)

    def solved(right: Any) -> Balls:
        if not np.isfinite(found := lu_solve(factors, right, check_finite=False)).all():
            raise OutOfReach(_TOO_STIFF)
        return np.array([[arb(x)] for x in np.insert(found, held, 0)])

    def surplus(starts: Balls) -> Balls:
        return (starts - chain.next_starts(starts))[free, 0]

    ceiling = solved(np.full(chain.size - 1, 2.0))
    with working_precision(128):
        if not all(x > 1 for x in surplus(ceiling)) or not all(x >= 0 for x in ceiling[:, 0]):
            raise OutOfReach(_TOO_STIFF)
    starts, before, target, bits = solved(-matrix[free, held]), arb("inf"), ctx.prec, 0
    starts[held] = arb(1)
    while True:
        # An early pass cannot use more bits than it gains.
        with working_precision(bits := min(target, max(192, bits + 48))):
            gaps = surplus(starts)
            residual, noise = max(abs(x).upper() for x in gaps), max(x.rad() for x in gaps)
            if bits == target and (not residual > 4 * noise or not 4 * residual < before):
                return starts + ceiling * arb(0, residual)
            before, change = residual, solved(np.array([float(x.mid() / residual) for x in gaps]))
            starts = np.array([[x.mid()] for x in (starts - change * residual)[:, 0]])


def clocked_weights(
    moves: Rows, rings: Rows, clocks: Sequence[Any], laws: Mapping[Any, Law]
) -> tuple[list[arb], list[arb]]:
    """Numbers in proportion to the time in each state, and to how often its clock rings there.

    ``moves`` has the rates and ``rings`` the chances, by state and target. ``clocks`` has for each
    state a key of ``laws``, or None. The fresh starts form a Markov chain, whose law is found by
    state reduction or by refinement. It fails for a large chain that is also stiff. See German,
    Performance Analysis of Communication Systems, on Markov regenerative processes.

    >>> from numeric.renewal.laws import Uniform
    >>> times, _ = clocked_weights([{1: ONE}, {}], [{}, {0: ONE}], [None, "R"], {"R": Uniform(ONE, 5 * ONE)})
    >>> round(float(times[1] / times[0]), 9)
    3.0
    """
    if len(moves) > MOST_STATES_WITH_CLOCKS:
        raise OutOfReach(f"a chain with clocks may have {MOST_STATES_WITH_CLOCKS:,} states")
    chain, starts = _Embedded(moves, rings, clocks, laws), None
    with suppress(*[OutOfReach] * (chain.size <= _REDUCED_AT_MOST)):
        starts = _refined(chain) if chain.size > _REDUCED_AT_ONCE else None
    times, rung = chain.from_starts(_reduced(chain) if starts is None else starts)
    return list(times[:, 0]), list(rung[:, 0])
