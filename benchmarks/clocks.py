"""L and the loss of M/G/1/K to 15 certain digits, against a dense solve of its embedded chain in doubles."""

from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import poisson

import derive
from numeric.certain.memo import forget_all

from timing import seconds

MODEL = Path(__file__).parent.parent / "tests" / "cases" / "mg1k.toml"
LOAD = 1.1


def certain(size):
    forget_all()
    queue = derive.model(MODEL, lam=LOAD, K=size, S="deterministic(1)")
    return [queue[name].evaluate() for name in ("L", "P_block")][-1]


def in_doubles(size):
    left = np.arange(size)
    steps = poisson.pmf(left - np.maximum(left - 1, 0)[:, None], LOAD)
    steps[:, -1] += 1 - steps.sum(axis=1)
    balance = steps.T - np.eye(size)
    balance[0] = 1
    return 1 - 1 / (np.linalg.solve(balance, np.eye(1, size)[0])[0] + LOAD)


if __name__ == "__main__":
    for size in (100, 1_000, 5_000):
        assert abs(certain(size) - in_doubles(size)) < 1e-9
        own, other = (seconds(partial(route, size), 1) for route in (certain, in_doubles))
        print(f"K = {size}: {own:.2f} s, {own / other:.1f} times as long as in doubles")
