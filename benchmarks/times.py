"""Transients against SciPy, and service levels against pyworkforce."""

import numpy as np
from pyworkforce.queuing import ErlangC
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import derive
from derive.methods.times.listing import listing
from numeric.certain.memo import forget_all

from timing import report, seconds


def transient_curve(size: int = 10_000, servers: int = 10, lam: float = 9.5) -> None:
    times, states = np.linspace(0, 100, 1_000), np.arange(size)

    def ours() -> np.ndarray:
        forget_all(), listing.cache_clear()
        queue = derive.model("M/M/c/K", lam=lam, mu=1, c=servers, K=size - 1)
        return queue["at_time(t, L)"].compile()(times)

    def theirs() -> np.ndarray:
        moves = sparse.diags_array(
            [np.full(size - 1, lam), np.minimum(states[1:], servers)], offsets=[1, -1]
        )
        generator = (moves - sparse.diags_array(moves.sum(axis=1))).T.tocsr()
        return expm_multiply(generator, 1.0 * (states == 0), 0, times[-1], len(times)) @ states

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-9)
    report("L at 1,000 times, on 10,000 states", seconds(ours), "expm_multiply", seconds(theirs))


def service_levels(cases: int = 100_000, shared: int = 2_000) -> None:
    draw = np.random.default_rng(1)
    lam = draw.uniform(1, 60, cases)
    servers = np.ceil(3 * lam + draw.uniform(0.5, 10, cases))
    level = derive.model("M/M/c", mu="1/3")["service_level(1/3)"].compile("lam", "c")

    def theirs() -> list[float]:
        return [
            ErlangC(transactions=30 * x, aht=3, asa=1 / 3, interval=30).service_level(int(c))
            for x, c in zip(lam[:shared].tolist(), servers[:shared], strict=True)
        ]

    np.testing.assert_allclose(level(lam, servers)[:shared], theirs(), rtol=1e-9)
    ours = seconds(lambda: level(lam, servers)) / cases
    report("a service level", ours, "pyworkforce", seconds(theirs) / shared)


if __name__ == "__main__":
    transient_curve()
    service_levels()
