"""The tandem line, from its file to the reduced formula for L, against SymPy's best route."""

import time
from pathlib import Path

import sympy as sp
from sympy.core.cache import clear_cache
from sympy.polys.matrices import DomainMatrix

import derive
from derive.methods.finite_chain.space import explored

from timing import report, seconds

FILE = Path(__file__).parent.parent / "examples" / "tandem.toml"


def ours(size):
    clear_cache()
    explored.cache_clear()
    return derive.model(FILE, K=size)["L"].expr


def by_sympy(size):
    lam, mu1, mu2 = sp.symbols("lam mu1 mu2", positive=True)
    states = [(i, j) for i in range(size + 1) for j in range(size + 1)]
    flows = sp.zeros(len(states))
    for source, (i, j) in enumerate(states):
        for target, rate in (((i + 1, j), lam), ((i - 1, j + 1), mu1), ((i, j - 1), mu2)):
            if target in states:
                flows[states.index(target), source] += rate
                flows[source, source] -= rate
    space = DomainMatrix.from_Matrix(flows).nullspace()
    (weights,) = space.to_list()
    top, bottom = sum(
        (i + j) * weight for (i, j), weight in zip(states, weights, strict=True)
    ).cancel(sum(weights))
    return space.domain.to_sympy(top) / space.domain.to_sympy(bottom)


if __name__ == "__main__":
    ours(1)
    start = time.perf_counter()
    theirs = by_sympy(4)
    rival = time.perf_counter() - start
    assert sp.cancel(theirs - ours(4)) == 0
    report("L at 25 states", seconds(lambda: ours(4)), "DomainMatrix.nullspace", rival)
    for size in (6, 7, 9):
        taken = seconds(lambda size=size: ours(size), repeats=1)
        print(
            f"L at {(size + 1) ** 2} states: {taken:.3g} s, or {taken / rival:.2g} times SymPy's time for 25"
        )
    numbers = seconds(
        lambda: derive.model(FILE, K=315, lam=1, mu1=1.1, mu2=1.05)["L"].evaluate(), repeats=1
    )
    print(f"L at 99,856 states, to 15 digits: {numbers:.3g} s")
