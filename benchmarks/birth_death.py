"""Birth-death queues: many digits at large sizes, and doubles over many points."""

from fractions import Fraction
from itertools import count

import mpmath
import numpy as np
import sympy as sp

import derive

from timing import report, seconds

_fresh = count(1)  # a new rate for each run, so that nothing is remembered


def by_recurrence(size: int, servers: int, load: Fraction) -> mpmath.mpf:
    with mpmath.workdps(50):
        weights = [mpmath.mpf(1)]
        for n in range(size):
            rise, fall = (size - n) * load.numerator, min(n + 1, servers) * load.denominator
            weights.append(weights[-1] * rise / fall)
        return mpmath.fdot(range(size + 1), weights) / mpmath.fsum(weights)


def many_digits() -> None:
    def load() -> Fraction:
        return Fraction(1, 50 + next(_fresh))

    ours = seconds(
        lambda: derive.model("machine-repair", N=20_000, c=400, lam=load(), mu=1)["L"].evaluate(
            digits=40
        )
    )
    theirs = seconds(lambda: by_recurrence(20_000, 400, load()))
    report(
        "L at N = 20,000, derived and evaluated to 40 digits",
        ours,
        "a hand-written mpmath loop",
        theirs,
    )


def many_points() -> None:
    formula = derive.model("machine-repair", N=50, c=5, mu=1)["L"]
    compiled, plain = (
        formula.compile("lam"),
        sp.lambdify([formula.symbols["lam"]], formula.expr, "numpy"),
    )
    loads = np.linspace(0.01, 1, 1_000_000)
    np.testing.assert_allclose(
        compiled(loads[::999]), plain(loads[::999]).astype(float), rtol=1e-12
    )
    report(
        "L at N = 50 over 1e6 loads",
        seconds(lambda: compiled(loads)),
        "plain lambdify",
        seconds(lambda: plain(loads), 1),
    )


if __name__ == "__main__":
    many_digits()
    many_points()
