"""A large chain: rough solutions in doubles, refined with exact residuals.

With one weight held at 1, the others solve A x = b for an M-matrix A. Any v >= 0 with A v >= 1 then
bounds the error by v times the largest residual.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, ctx
from scipy import sparse

from numeric.certain.scalars import Number, is_exact
from numeric.errors import OutOfReach
from numeric.finite.links import Links
from numeric.finite.plan import Progress
from numeric.finite.proposals import TOO_STIFF, proposals

_MOST_BITS_IN_ALL, _SPARE_BITS, _HALF_A_STEP = 2**33, 54, 26


@dataclass(frozen=True, eq=False)
class Weights(Sequence[arb]):
    """Whole multiples of ``unit``, each off by at most ``error``."""

    multiples: Any
    unit: arb
    error: arb

    def __len__(self) -> int:
        return len(self.multiples)

    def __getitem__(self, state: Any) -> Any:
        return self.multiples[state] * self.unit + arb(0, self.error)

    def by_group(self, groups: Any) -> list[arb]:
        """The total of each, where every state has the number of its group."""
        counts = np.bincount(groups)
        totals = np.add.reduceat(self.multiples[np.argsort(groups)], counts.cumsum() - counts)
        return [
            x * self.unit + arb(0, (self.error * k).upper())
            for x, k in zip(totals, counts.tolist(), strict=True)
        ]


def _whole_rates(rates: Sequence[Number], bits: int) -> tuple[list[int], int]:
    """In proportion to the rates; and by how much each may be off."""
    if all(map(is_exact, rates)) and (common := math.lcm(*(int(x.q) for x in rates))) < 2**bits:
        return [int(x * common) for x in rates], 0
    largest = max(arb(rate).upper() for rate in rates)
    scaled = [arb(rate) / largest * 2**bits for rate in rates]
    slack = int(max(rate.rad() for rate in scaled).ceil().unique_fmpz()) + 1
    return [max(int(rate.mid().fmpq().floor()), 0) for rate in scaled], slack


class _Balance:
    """The rates as whole numbers. ``matrix`` is their balance in doubles, over 2^scale."""

    def __init__(self, links: Links, rates: Sequence[Number], bits: int) -> None:
        whole, self.slack = _whole_rates(rates, bits)
        self._links, self.size, self.scale = links, links.size, max(whole).bit_length()
        self.degree = int((np.bincount(links.sources) + np.bincount(links.targets)).max())
        inflow = links.matrix(
            np.array([x / (1 << self.scale) for x in whole])[links.kinds]
        ).T.tocsr()
        self.matrix = sparse.diags_array(inflow.sum(axis=0)) - inflow
        # So narrow that no sum of products leaves 64 bits.
        self._width = 61 - _HALF_A_STEP - self.degree.bit_length()
        self._limbs = [
            np.array([(x >> shift) % (1 << self._width) for x in whole])
            for shift in range(0, self.scale, self._width)
        ]

    def surplus(self, step: Any) -> Any:
        """Outflow less inflow, exactly, for weights of at most 52 bits."""
        total: Any = 0
        for limb in reversed(self._limbs):
            matrix = self._links.matrix(limb[self._links.kinds])
            outflow = matrix @ np.ones(self.size, dtype=np.int64)
            upper, lower = (
                (outflow * x - matrix.T @ x).astype(object)
                for x in np.divmod(step, 1 << _HALF_A_STEP)
            )
            total = (total << self._width) + (upper << _HALF_A_STEP) + lower
        return total


def _improved(
    balance: _Balance,
    held: int,
    solve: Callable[[Any, float], Any],
    gaps: Any,
    is_enough: Callable[[int, Any], float],
) -> tuple[Any, int]:
    """Whole weights, 0 at ``held``, whose surplus elsewhere is near ``gaps``; and how near.

    ``is_enough`` gives the factor by which a gap must still fall, for those weights.
    """
    values, before = np.zeros(balance.size, dtype=object), None
    while True:
        gaps[held] = 0
        gap = int(max(gaps.max(), -gaps.min()))
        if not gap or (wanted := is_enough(gap, values)) >= 1 or (before and 4 * gap > before):
            return values, gap
        shift, before = max(gap.bit_length() - 60, 0), gap
        step = solve(np.delete((gaps >> shift).astype(float), held), max(wanted / 8, 1e-12))
        if not np.isfinite(step).all():
            raise OutOfReach(TOO_STIFF)
        lift = min(2 * _HALF_A_STEP - int(np.frexp(abs(step).max())[1]), shift - balance.scale)
        whole = np.insert(np.ldexp(step, lift).astype(np.int64), held, 0)
        values += whole.astype(object) << (shift - balance.scale - lift)
        gaps = gaps - (balance.surplus(whole) << (shift - balance.scale - lift))


def _refined(
    balance: _Balance, held: int, solve: Callable[[Any, float], Any], bits: int
) -> Weights:
    unit, rounding = 1 << bits, balance.degree * balance.slack
    level = unit << balance.scale
    ceiling, miss = _improved(
        balance,
        held,
        solve,
        np.full(balance.size, 2 * level, dtype=object),
        lambda gap, _: min(level >> 1, gap) / gap,
    )
    if miss + rounding * int(ceiling.max()) > level or ceiling.min() < 0:
        raise OutOfReach(TOO_STIFF)
    highest = max(int(ceiling.max()), 1)

    def is_enough(gap: int, values: Any) -> float:
        allowed = (unit + int(values.sum())) * level >> max(ctx.prec - _SPARE_BITS, 40)
        return (
            1
            if allowed > gap * highest * balance.size
            else allowed / (gap * highest * balance.size)
        )

    first = -balance.surplus((np.arange(balance.size) == held).astype(np.int64)) << bits
    weights, residual = _improved(balance, held, solve, first, is_enough)
    weights[held] = unit
    residual += rounding * int(abs(weights).max())
    if residual << 20 > level:
        raise OutOfReach(TOO_STIFF)
    return Weights(weights, arb(2) ** -bits, (arb(highest) * residual / (level * unit)).upper())


def refined_weights(
    links: Links, rates: Sequence[Number], progress: Progress = lambda done, total: None
) -> Weights:
    """Encloses w with w Q = 0, where a large weight is 1.

    Each pass solves for the exact residual in doubles. It fails where the rates differ by more
    than about 1e14. See Moler, Iterative Refinement in Floating Point.

    >>> links, rates = Links.of([{1: arb(1)}, {0: arb(2), 2: arb(1)}, {1: arb(2)}])
    >>> [round(float(w), 6) for w in refined_weights(links, rates)]
    [1.0, 0.5, 0.25]
    """
    bits = max(ctx.prec - 16, 64)
    if bits * len(links.targets) > _MOST_BITS_IN_ALL:
        raise OutOfReach("the chain is too large for so many digits")
    balance = _Balance(links, rates, bits)
    for held, solve in proposals(balance.matrix, progress):
        with suppress(OutOfReach):
            return _refined(balance, held, solve, bits)
    raise OutOfReach(TOO_STIFF)
