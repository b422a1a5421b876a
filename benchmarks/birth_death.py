"""Birth-death queues: many digits at a large size."""

from fractions import Fraction
from itertools import count

import mpmath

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


if __name__ == "__main__":
    many_digits()
