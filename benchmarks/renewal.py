"""H for Erlang(10) service on 100,000 points, against numerical Laplace inversion."""

import mpmath
import numpy as np

import derive

from timing import report, seconds

POINTS = np.linspace(0.01, 10, 100_000)
FEW = POINTS[::2_000]
LAM = "0.8"


def ours():
    return derive.model("M/G/1", lam=LAM, service="erlang(10, 10)")["H(x)"].compile("x")(POINTS)


def by_inversion():
    lam = mpmath.mpf(LAM)

    def transform(s):
        return 1 / (s - lam + lam * (10 / (10 + s)) ** 10)

    return [float(mpmath.invertlaplace(transform, x)) for x in FEW]


if __name__ == "__main__":
    derive.model("M/M/1")  # imports are no part of the set-up
    # Timed once, so that the derivation and the poles are not found in a cache.
    first = seconds(ours, repeats=1)
    theirs = seconds(by_inversion) / FEW.size * POINTS.size
    report("H on 100,000 points, set-up included", first, "invertlaplace, scaled up", theirs)
    print(f"largest relative difference: {np.max(abs(by_inversion() / ours()[::2_000] - 1)):.1e}")
