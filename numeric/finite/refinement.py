"""A large chain: one sparse factorisation in doubles, refined with exact residuals.

With one weight held at 1, the others solve A x = b for an M-matrix A. Any v >= 0 with A v >= 1 then
bounds the error by v times the largest residual.
"""

from typing import Any

import numpy as np
from flint import arb, ctx
from scipy import sparse
from scipy.sparse.linalg import splu

from numeric.errors import OutOfReach
from numeric.finite.plan import Rows

_TOO_STIFF = "the chain is too stiff for its size"
_MOST_BITS_IN_ALL = 2**31


def _factorised(matrix: Any) -> Any:
    try:
        return splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except (RuntimeError, MemoryError):
        raise OutOfReach(_TOO_STIFF) from None


def _integers(values: Any, shift: int) -> Any:
    """Doubles times 2^shift, as Python's integers."""
    if not np.isfinite(values).all():
        raise OutOfReach(_TOO_STIFF)
    own = 62 - int(np.frexp(abs(values).max())[1])
    whole = np.ldexp(values, own).astype(np.int64).astype(object)
    return whole << (shift - own) if shift >= own else whole >> (own - shift)


class _Balance:
    """The chain's rates, over the largest, as whole multiples of 2^-bits that are off by at most 2."""

    def __init__(self, rows: Rows, bits: int) -> None:
        self.size = len(rows)
        self._sources = np.repeat(np.arange(self.size), list(map(len, rows)))
        self._targets = np.array([target for row in rows for target in row])
        rates = [rate for row in rows for rate in row.values()]
        distinct = {id(rate): arb(rate) for rate in rates}
        largest = max(rate.upper() for rate in distinct.values())
        scaled = {key: rate / largest * 2**bits for key, rate in distinct.items()}
        self.slack = int(max(rate.rad() for rate in scaled.values()).ceil().unique_fmpz()) + 1
        whole = {key: int(rate.mid().fmpq().floor()) for key, rate in scaled.items()}
        self._rates = np.array([whole[id(rate)] for rate in rates], dtype=object)
        floats = (self._rates / (1 << bits)).astype(float)
        places, shape = (self._targets, self._sources), (self.size, self.size)
        inflow = sparse.coo_array((floats, places), shape).tocsc()
        self.matrix = sparse.diags_array(inflow.sum(axis=0)) - inflow
        self.degree = int((np.bincount(self._sources) + np.bincount(self._targets)).max())

    def surplus(self, weights: Any) -> Any:
        """Outflow less inflow."""
        flows, found = weights[self._sources] * self._rates, np.zeros(self.size, dtype=object)
        np.add.at(found, self._sources, flows)
        np.subtract.at(found, self._targets, flows)
        return found


def refined_weights(rows: Rows) -> list[arb]:
    """Encloses w with w Q = 0, where a large weight is 1.

    Each pass solves for the exact residual in doubles. It fails where the rates differ by more
    than about 1e14. See Moler, Iterative Refinement in Floating Point.

    >>> [round(float(w), 6) for w in refined_weights([{1: 1}, {0: 2, 2: 1}, {1: 2}])]
    [1.0, 0.5, 0.25]
    """
    bits = ctx.prec - 16
    if bits * sum(map(len, rows)) > _MOST_BITS_IN_ALL:
        raise OutOfReach("the chain is too large for so many digits")
    balance = _Balance(rows, bits)
    # The weight that is held must be among the largest, or the others would overflow.
    drifted = _factorised(balance.matrix + 1e-11 * sparse.diags_array(balance.matrix.diagonal()))
    held = int(abs(drifted.solve(np.ones(balance.size))).argmax())
    free = np.arange(balance.size) != held
    factors = _factorised(balance.matrix.tocsr()[free][:, free])

    def improved(values: Any, wanted: Any, enough: int) -> int:
        """Moves ``values`` until their surplus is within ``enough`` of ``wanted``; gives the gap."""
        before = None
        while True:
            gaps = (wanted - balance.surplus(values))[free]
            if (gap := int(abs(gaps).max())) <= enough or (before is not None and 4 * gap > before):
                return gap
            shift, before = gap.bit_length(), gap
            values[free] += _integers(
                factors.solve((gaps / (1 << shift)).astype(float)), shift - bits
            )

    unit = 1 << bits
    weights, ceiling = np.zeros(balance.size, dtype=object), np.zeros(balance.size, dtype=object)
    weights[held] = unit
    rounding = balance.degree * balance.slack
    residual = improved(weights, 0, balance.degree * unit) + rounding * int(abs(weights).max())
    miss = improved(ceiling, 2 * unit**2, unit**2 // 4) + rounding * int(ceiling.max())
    if miss > unit**2 or ceiling.min() < 0:
        raise OutOfReach(_TOO_STIFF)
    error = (arb(int(ceiling.max())) * residual / unit**3).upper()
    scale, doubt = arb(2) ** -bits, arb(0, error)
    return [weight * scale + doubt for weight in weights]
