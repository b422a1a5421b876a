"""L and the loss of M/G/1/K to 15 certain digits, against a dense solve of its embedded chain in doubles."""

from pathlib import Path
from time import perf_counter

import numpy as np
from scipy.stats import poisson

import derive

MODEL = Path(__file__).parent.parent / "tests" / "cases" / "mg1k.toml"
LOAD = 1.1


def certain(size):
    queue = derive.model(MODEL, lam=LOAD, K=size, S="deterministic(1)")
    return [queue[name].evaluate() for name in ("L", "P_block")][-1]


def in_doubles(size):
    left = np.arange(size)
    steps = poisson.pmf(left - np.maximum(left - 1, 0)[:, None], LOAD)
    steps[:, -1] += 1 - steps.sum(axis=1)
    balance = steps.T - np.eye(size)
    balance[0] = 1
    return 1 - 1 / (np.linalg.solve(balance, np.eye(1, size)[0])[0] + LOAD)


def timed(route, size):
    """Only once, as a result is remembered."""
    start, found = perf_counter(), route(size)
    return perf_counter() - start, found


if __name__ == "__main__":
    certain(30)
    for size in (100, 1_000, 5_000):
        (own, loss), (other, rough) = (timed(route, size) for route in (certain, in_doubles))
        assert abs(loss - rough) < 1e-9
        print(f"K = {size}: {own:.2f} s, {own / other:.1f} times as long as in doubles")
