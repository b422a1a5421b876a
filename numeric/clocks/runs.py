"""What happens during one run of a clock, by uniformization."""

from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np
from flint import arb, ctx
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from numeric.certain.scalars import Number, shortened, working_precision
from numeric.clocks.arrivals import arrivals, power_moment
from numeric.finite.plan import Rows
from numeric.renewal.laws import Law

_MOST_TERMS, _MOST_WORK, _TERMS_BETWEEN_TESTS = 20_000, 60_000_000, 16
Balls = Any


class Links:
    """A sparse matrix of balls. It acts on arrays with one row for each state."""

    def __init__(self, rows: Rows, width: int) -> None:
        self._shape = (len(rows), width)
        self._sources = np.repeat(np.arange(len(rows)), list(map(len, rows)))
        self._targets = np.array([target for row in rows for target in row], dtype=int)
        self._values = np.array([arb(x) for row in rows for x in row.values()], dtype=object)
        self.count = len(self._values)

    def onward(self, weights: Balls) -> Balls:
        found = np.full((self._shape[1], weights.shape[1]), arb(0))
        np.add.at(found, self._targets, weights[self._sources] * self._values[:, None])
        return found

    @property
    def in_doubles(self) -> Any:
        return sparse.csr_array(
            (self._values.astype(float), (self._sources, self._targets)), self._shape
        )


class Run:
    """``stays`` has the rates between the states in which the clock runs, and ``outflows`` all rates out.

    With events at one rate, of which some change nothing, the state after k of them is v(k) = v P^k.
    The clock rings at v(k) with chance a(k), and the chain is there for a mean time of the chance of
    more than k events, over the rate. The rest of each series is enclosed once v(k) or the chances
    have settled; where neither has within the work allowed, the balls are wide.
    See Jensen, Markoff Chains as an Aid in the Study of Markoff Processes.

    >>> from flint import fmpq
    >>> from numeric.renewal.laws import Atoms
    >>> run = Run(Atoms(((fmpq(1), fmpq(1)),)), [{1: fmpq(1)}, {}], [fmpq(1), fmpq(0)])
    >>> times, rings = run.from_starts(np.array([[arb(1)], [arb(0)]]))
    >>> round(float(rings[0, 0]), 6)  # exp(-1)
    0.367879
    """

    def __init__(self, law: Law, stays: Rows, outflows: list[Number]) -> None:
        self._law, self.size = law, len(stays)
        pattern = Links(stays, self.size).in_doubles
        has_cycles = connected_components(pattern, connection="strong")[0] < self.size
        fastest = max(outflows, key=lambda x: arb(x).upper())
        fastest = fastest if all(x <= fastest for x in outflows) else arb(fastest).upper()
        # With some idle events in every state, the powers of P cannot oscillate.
        self._rate = shortened(fastest * (8 + has_cycles) / 8 or 1 / law.mean)
        rows = [{j: x / self._rate for j, x in row.items()} for row in stays]
        for i, (row, outflow) in enumerate(zip(rows, outflows, strict=True)):
            if not (idle := 1 - outflow / self._rate) == 0:  # noqa: SIM201
                row[i] = idle
        self._step = Links(rows, self.size)
        self._moving = np.array([not x == 0 for x in outflows])  # noqa: SIM201
        self._most_terms = min(_MOST_TERMS, _MOST_WORK // (self._step.count + self.size))
        self._bits, self._heavy = ctx.prec, power_moment(law)
        self._chances: list[arb] = []

    def _terms(self) -> Iterator[tuple[arb, arb, arb]]:
        """The chance of k events, that of more, and the sum of the latter beyond k."""
        beyond, rest = arb(1), arb(self._rate * self._law.mean)
        for k in count():
            if k == len(self._chances):
                with working_precision(self._bits):
                    self._chances = arrivals(self._law, self._rate, max(64, 2 * k))
            beyond -= self._chances[k]
            rest -= beyond
            yield self._chances[k], beyond, rest

    def _doubts(self, now: Balls, then: Balls, beyond: arb, rest: arb) -> tuple[Balls, Balls]:
        """By how much the rings and the events may differ if the state stays ``now`` for ever."""
        moving = 2 * abs(now[self._moving]).sum(axis=0) + arb(0)
        rings, events = moving * abs(beyond), moving * abs(rest)
        if self._heavy is not None:
            # After j more events the state has changed by at most min(2, j d) <= 2 (j d)^p.
            (order, moment), mean = self._heavy, self._rate * self._law.mean
            mass, change = (abs(x).sum(axis=0) for x in (now, then - now))
            scale = 2 * (arb(self._rate) ** (1 + order) * moment + mean)
            for i, (whole, part) in enumerate(zip(mass, change, strict=True)):
                if whole > 0 and part.upper() > 0:
                    bound = scale * whole.upper() * (part / whole).upper() ** order
                    rings[i], events[i] = rings[i].min(bound), events[i].min(bound)
        return rings, events

    def from_starts(self, starts: Balls) -> tuple[Balls, Balls]:
        """The mean time in each state, and the chance to ring there, for each column of starts."""
        now, events, rings = starts, starts * arb(0), starts * arb(0)
        enough = abs(starts).sum() * arb(2) ** (32 - ctx.prec)
        for k, (chance, beyond, rest) in enumerate(self._terms(), start=1):
            rings, events, then = (
                rings + now * chance,
                events + now * beyond,
                self._step.onward(now),
            )
            if k % _TERMS_BETWEEN_TESTS == 0:
                doubts = self._doubts(now, then, beyond, rest)
                if not doubts[1].sum() > enough or k > self._most_terms:
                    break
            now = then
        of_rings, of_events = (np.array([arb(0, x.upper()) for x in own]) for own in doubts)
        return (events + now * rest + of_events) / self._rate, rings + now * beyond + of_rings

    def in_doubles(self) -> tuple[Any, Any]:
        """The same two as matrices, with a row for each start, and no bound on their errors."""
        step, power = self._step.in_doubles, sparse.eye_array(self.size, format="csr")
        events, rings = np.zeros((2, self.size, self.size))

        def gather(of_events: arb, of_rings: arb) -> None:
            entries = power.tocoo() if sparse.issparse(power) else None
            where, values = (..., power) if entries is None else (entries.coords, entries.data)
            events[where] += float(of_events) * values
            rings[where] += float(of_rings) * values

        for k, (chance, beyond, rest) in enumerate(self._terms()):
            gather(beyond, chance)
            then = power @ step
            if not rest > 1e-17 or k > self._most_terms or abs(then - power).max() < 1e-17:
                gather(rest, beyond)
                break
            power = (
                then.toarray() if sparse.issparse(then) and 8 * then.nnz > self.size**2 else then
            )
        return events / float(self._rate), rings
