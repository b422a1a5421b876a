"""Quotients of polynomials with positive coefficients, over a block of points that stays in the cache."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from numeric.doubles.bounded import ROUNDOFF, Bounded
from numeric.doubles.program import Program

MOST_COEFFICIENTS = 1_000
_SAFE = 1e280


@dataclass(frozen=True)
class Horner:
    """The coefficients are cut into stretches, which one product of matrices evaluates together.

    Horner's rule then joins the stretches. Nothing is negative, so nothing cancels; it declines
    where a value leaves the range of doubles. See Paterson and Stockmeyer, On the Number of
    Nonscalar Multiplications Necessary to Evaluate Polynomials.

    >>> two_servers = Horner.of(np.array([1, 1 / 2]), np.array([[1, 1, 1], [0, 1, 2]]))
    >>> two_servers.quotients(np.array([1.0, 2.0]))[0].value
    array([0.8, 1.2])
    """

    scale: float
    stretches: Any  # by stretch, polynomial and power

    @staticmethod
    def of(ratios: Any, values: Any) -> "Horner | None":
        """Coefficient n of each polynomial is its value n, times the ratios before n.

        None if a coefficient is negative, or is out of the range of doubles.
        """
        if not (ratios.size and np.all(ratios > 0) and np.all(values >= 0)):
            return None
        scale = 2.0 ** round(float(np.log2(ratios).mean()))
        weights = np.cumprod(np.append(1, ratios / scale))
        coefficients = values * weights
        if not (
            weights.min() > 1 / _SAFE
            and coefficients.max() < _SAFE
            and np.all((coefficients > 1 / _SAFE) | (values == 0))
        ):
            return None
        width = math.isqrt(2 * coefficients.size)
        padded = np.pad(coefficients, ((0, 0), (0, -weights.size % width)))
        return Horner(
            scale, np.ascontiguousarray(padded.reshape(len(values), -1, width).transpose(1, 0, 2))
        )

    def quotients(self, load: Any) -> list[Bounded] | None:
        """Each later polynomial over the first; None if anything overflows or underflows."""
        count, _, width = self.stretches.shape
        powers = np.empty((width + 1, load.size))
        powers[0], powers[1] = 1, load * self.scale
        for power in range(2, width + 1):
            np.multiply(powers[power - 1], powers[1], out=powers[power])
        parts = (self.stretches.reshape(-1, width) @ powers[:-1]).reshape(count, -1, load.size)
        totals = parts[-1]
        for part in parts[-2::-1]:
            totals *= powers[-1]
            totals += part
        if not (totals.min() > 1 / _SAFE and totals.max() < _SAFE and powers[-1].min() > 1 / _SAFE):
            return None
        means = totals[1:] / totals[0]
        return (
            [Bounded(mean, 16 * ROUNDOFF * mean) for mean in means]
            if means.min() > 1 / _SAFE
            else None
        )

    def traced(self, program: Program, load: str) -> list[str]:
        """The same quotients, written out so that a compiler can take several points at once."""
        powers = ["1.0", program.let(f"{load}[0] * {self.scale!r}")]
        for power in range(2, self.stretches.shape[2] + 1):
            powers.append(program.let(f"{powers[power // 2]} * {powers[power - power // 2]}"))
        totals = []
        for stretches in self.stretches.transpose(1, 0, 2).tolist():
            total = ""
            for stretch in reversed(stretches):
                terms = [f"{x!r} * {power}" for x, power in zip(stretch, powers, strict=False) if x]
                total = program.let(
                    " + ".join(terms + [f"{total} * {powers[-1]}"] * bool(total)) or "0.0"
                )
            totals.append(total)
        is_safe = " & ".join(
            f"({x} > {1 / _SAFE}) & ({x} < {_SAFE})" for x in (*totals, powers[-1])
        )
        means = [program.let(f"{total} / {totals[0]}") for total in totals[1:]]
        return [
            program.let(f"({x}, 0.0, where({is_safe}, 16 * ROUNDOFF * {x} + UNDERFLOW, inf))")
            for x in means
        ]
