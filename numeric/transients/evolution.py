"""Means of a listed chain at a time t, with a proved bound."""

import math
from collections.abc import Sequence

import numpy as np
from flint import arb, arb_mat, ctx

from numeric.certain.scalars import ONE, ZERO, Number, floor, is_zero
from numeric.clocks.runs import Links
from numeric.errors import OutOfReach
from numeric.finite.plan import Rows

MOST_STATES_SQUARED, _MOST_WORK, _STEPS_BETWEEN_TESTS = 700, 400_000_000, 16
GUARD_BITS = 40


class Evolution:
    """Encloses v exp(Q t) f for each f of ``functions``; in discrete time, v (1 + Q)^t f.

    A short horizon is taken by uniformization, which stops early once a step changes the law by some d:
    j more steps then change it by at most j d. A long one is taken by squaring the matrix. So it fails only
    for a chain that is large and stiff too. The last function, if it ``leaks``, marks states that only absorb.
    See Moler and Van Loan, Nineteen Dubious Ways to Compute the Exponential of a Matrix.

    >>> round(float(Evolution([{1: ONE}, {}], [[ONE, ZERO]]).at(ONE)[0]), 6)  # exp(-1)
    0.367879
    """

    def __init__(
        self,
        rows: Rows,
        functions: Sequence[Sequence[Number]],
        is_discrete: bool = False,
        leaks: bool = False,
    ) -> None:
        self.rows, self.functions, self.is_discrete, self._leaks = (
            rows,
            functions,
            is_discrete,
            leaks,
        )
        self.outflows = [sum(row.values(), ZERO) for row in rows]
        self.rate = (
            ONE
            if is_discrete
            else (max(arb(x).upper() for x in self.outflows) * 17 / 16).upper().fmpq() or ONE
        )
        self._links: Links | None = None
        self._history: list[list[arb]] = []
        self._change, self._is_settled = arb(2), False

    def at(self, time: Number) -> list[Number]:
        mean = self.rate * (floor(time) if self.is_discrete else time)
        if is_zero(mean):
            return [own[0] for own in self.functions]
        nats, size = ctx.prec * math.log(2), len(self.rows)
        events = min(float(mean), 1e300)
        steps = events if self.is_discrete else events + math.sqrt(2 * events * nats) + nats
        walking = (steps - len(self._history)) * (sum(map(len, self.rows)) + 2 * size)
        if (
            size <= MOST_STATES_SQUARED
            and walking > size**3 * (2 * math.sqrt(ctx.prec) + math.log2(2 + events)) / 50
        ):
            return self._by_squaring(mean)
        self._walk(math.ceil(steps), mean)
        return self._weighted(mean)

    def _by_squaring(self, mean: Number) -> list[Number]:
        size = len(self.rows)
        step = arb_mat(size, size)
        for i, (row, outflow) in enumerate(zip(self.rows, self.outflows, strict=True)):
            for j, rate in (*row.items(), (i, self.rate - outflow)):
                step[i, j] = rate / self.rate
        if self.is_discrete:
            count = floor(mean)
        else:
            count = 2 ** floor(arb(mean).upper().fmpq() * 2 ** math.isqrt(ctx.prec)).bit_length()
            step = _poisson_mixture(step, arb(mean) / count)
        later = arb_mat([[1, *[0] * (size - 1)]])
        while count:
            later, count = later * step if count % 2 else later, count // 2
            step = step * step if count else step
        return [
            sum((later[0, j] * x for j, x in enumerate(own) if not is_zero(x)), ZERO)
            for own in self.functions
        ]

    def _walk(self, steps: int, mean: Number) -> None:
        if self._links is None:
            pairs = enumerate(zip(self.rows, self.outflows, strict=True))
            rows = [
                {j: x / self.rate for j, x in row.items()} | {i: 1 - out / self.rate}
                for i, (row, out) in pairs
            ]
            self._links, self._now = Links(rows, len(rows)), np.full((len(rows), 1), arb(0))
            self._now[0, 0] = arb(1)
            self._values = [np.array([arb(x) for x in own]) for own in self.functions]
            self._places = [np.flatnonzero([not is_zero(x) for x in own]) for own in self.functions]
        enough = arb(2) ** (GUARD_BITS - 8 - ctx.prec) / mean
        while len(self._history) <= steps and not (self._is_settled or self._change < enough):
            if len(self._history) * self._links.count > _MOST_WORK:
                raise OutOfReach(
                    f"the chain has more than {MOST_STATES_SQUARED} states, and is too stiff for so long a time"
                )
            now, then = self._now[:, 0], self._links.onward(self._now)
            self._history.append(
                [
                    (now[i] * x[i]).sum() + arb(0)
                    for x, i in zip(self._values, self._places, strict=True)
                ]
            )
            if len(self._history) % _STEPS_BETWEEN_TESTS == 0:
                gaps = abs(then[:, 0] - now)
                change = gaps.sum()
                leak = gaps[self._places[-1]].sum() if self._leaks else 0
                self._change, self._is_settled = (
                    change.upper(),
                    not change > 4 * (leak + change.rad()),
                )
            self._now = then

    def _weighted(self, mean: Number) -> list[Number]:
        if self.is_discrete and mean < len(self._history):
            return list(self._history[floor(mean)])
        totals, rest = np.full(len(self.functions), arb(0)), arb(1)
        chance = arb(0) if self.is_discrete else arb(-mean).exp()
        for count, values in enumerate(self._history, start=1):
            totals, rest, chance = (
                totals + np.array(values) * chance,
                rest - chance,
                chance * mean / count,
            )
        drift = (2 * abs(rest)).min(self._change * (mean + 1))
        return [
            total + rest * last + arb(0, (drift * max(abs(x).upper() for x in own)).upper())
            for total, last, own in zip(totals, self._history[-1], self._values, strict=True)
        ]


def _poisson_mixture(step: arb_mat, mean: arb) -> arb_mat:
    """For a small mean. FLINT's own exponential would be one long call, which no time limit can end."""
    size, weights = step.nrows(), [(-mean).exp()]
    while weights[-1] > arb(2) ** -ctx.prec:
        weights.append(weights[-1] * mean / len(weights))
    total = arb_mat(size, size)
    for weight in reversed(weights):
        total = total * step
        for i in range(size):
            total[i, i] += weight
    return total + arb_mat(size, size, [arb(0, weights[-1].upper())] * size**2)
