"""The stationary law of a chain whose blocks of states repeat past a boundary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from flint import arb, arb_mat, ctx

from numeric.certain.scalars import ONE, Number, sign
from numeric.errors import Imprecise, OutOfReach, Undefined
from numeric.finite.stationary import stationary_weights
from numeric.levels.rate_matrix import rate_matrix

Rows = Sequence[Mapping[int, Number]]
_FEW_STATES, _NARROW_BLOCK, _MOST_SOLVED_AT_ONCE = 150, 20, 1_300
_MOST_WORK = 3e10


def _solved(matrix: arb_mat, right: arb_mat) -> arb_mat:
    try:
        return matrix.solve(right)
    except ZeroDivisionError:
        raise Imprecise("a matrix cannot be told from a singular one") from None


def _column(entries: Sequence[Number]) -> arb_mat:
    return arb_mat(len(entries), 1, list(entries))


@dataclass(frozen=True)
class Repeating:
    """The first ``boundary`` states are followed by blocks of ``size``. ``rows`` hold the rates from the
    boundary and from two blocks. Later blocks move as the second does, to their neighbours or the boundary.

    Block k has the weights w R^k, and w comes from the chain watched up to the first block. See Neuts,
    Matrix-Geometric Solutions in Stochastic Models.

    >>> chain = Repeating([{1: ONE}, {0: 4 * ONE, 2: ONE}], 0, 1)
    >>> (chain.weights[0] / chain.total).str(9, radius=False)
    '0.750000000'
    """

    rows: Rows
    boundary: int
    size: int

    def _block(self, first: int, width: int) -> arb_mat:
        rows = self.rows[self.boundary + self.size :]
        return arb_mat([[row.get(first + j, 0) for j in range(width)] for row in rows])

    @cached_property
    def _eye(self) -> arb_mat:
        return arb_mat([[int(i == j) for j in range(self.size)] for i in range(self.size)])

    @cached_property
    def ratio(self) -> arb_mat:
        if (self.size + 10) ** 3 * ctx.prec * (1 + ctx.prec / 1_000) > _MOST_WORK:
            raise OutOfReach("it would take more than the work allowed; ask for fewer digits")
        down, local, up = (self._block(self.boundary + k * self.size, self.size) for k in range(3))
        for i, row in enumerate(self.rows[self.boundary + self.size :]):
            local[i, i] = -sum(row.values())
        return rate_matrix(up, local, down)

    @cached_property
    def weights(self) -> list[Number]:
        """Those of the boundary and the first block."""
        count = self.boundary + self.size
        rows = [{j: x for j, x in row.items() if j < count} for row in self.rows[:count]]
        returns = {self.boundary: self.ratio * self._block(self.boundary, self.size)}
        for target in {j for row in self.rows[count:] for j in row if j < self.boundary}:
            returns[target] = _solved(self._eye - self.ratio, self.ratio * self._block(target, 1))
        for first, block in returns.items():
            for source, entries in enumerate(block.tolist(), start=self.boundary):
                for target, rate in enumerate(entries, start=first):
                    if target != source and not rate.is_zero():
                        rows[source][target] = rows[source].get(target, 0) + rate
        if count > _FEW_STATES and self.size <= _NARROW_BLOCK:
            return stationary_weights(rows)
        if count > _MOST_SOLVED_AT_ONCE:
            raise OutOfReach(
                f"with so many phases the boundary may have {_MOST_SOLVED_AT_ONCE:,} states"
            )
        balance = arb_mat(count, count)
        for source, row in enumerate(rows):
            for target, rate in row.items():
                balance[target, source] = rate
            balance[source, source] = -sum(row.values())
            balance[0, source] = 1
        return list(_solved(balance, _column([ONE, *[0 * ONE] * (count - 1)])).entries())

    @cached_property
    def total(self) -> arb:
        first = arb_mat([self.weights[self.boundary :]])
        return sum(self.weights[: self.boundary]) + self.beyond(first, ONE, [[ONE] * self.size])

    def beyond(self, first: arb_mat, base: Number, values: Sequence[Sequence[Number]]) -> arb:
        """The sum of first (base R)^k f(k), for the polynomial f whose first ``values`` are given."""
        step, columns = self.ratio * arb(base), list(map(_column, values))
        if not abs(base) <= 1:
            bound = _solved(self._eye - self.ratio * abs(arb(base)), _column([ONE] * self.size))
            if any(sign(entry) <= 0 for entry in bound.entries()):
                raise Undefined("a series diverges")
        differences = []
        while columns:
            differences.append(columns[0])
            columns = [later - earlier for earlier, later in pairwise(columns)]
        total = differences[0] * 0
        for difference in reversed(differences):
            total = _solved(self._eye - step, difference + step * total)
        return (first * total)[0, 0]
