"""The D-policy means against a truncated workload chain, and how their cost grows."""

import sys
from pathlib import Path

import numpy as np

import derive
from numeric.certain.evaluator import evaluator
from numeric.certain.memo import forget_all

from timing import report, seconds

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from workload_oracle import sojourn_and_idle

EXAMPLE = [[[0.84, 0.1], [0.5, 0.35]], [[0.04, 0], [0, 0.1]], [[0.02, 0], [0, 0.05]]]


def ours(arrivals, service, threshold, measures=("W",)):
    forget_all()
    evaluator.cache_clear()
    queue = derive.model("d-policy", arrivals=arrivals, service=service, threshold=threshold)
    return [float(queue[name].evaluate(digits=8)) for name in measures]


def by_chain(top):
    service = np.append(0, (8 / 9) ** np.arange(280) / 9)
    return sojourn_and_idle(np.array(EXAMPLE), service, 15, top)[0]


def ring(size):
    """Phases in a ring, each with its own rate, about 0.1 in all."""
    eye, rates = np.eye(size), np.diag(np.arange(1, size + 1) % 5 + 1) / 100
    moves = np.roll(eye, 1, axis=1) / 4
    return np.round([eye * 0.75 + moves - 2 * rates, rates, rates], 6)


if __name__ == "__main__":
    (exact,) = ours(EXAMPLE, "geometric(1/9)", 15)
    top = next(top for top in range(1000, 10_000, 250) if abs(by_chain(top) / exact - 1) < 5e-9)
    mine = seconds(lambda: ours(EXAMPLE, "geometric(1/9)", 15), repeats=10)
    report(
        "W of Example 1 to 8 digits",
        mine,
        f"a sparse solve of {top} levels",
        seconds(lambda: by_chain(top)),
    )
    for arrivals in (EXAMPLE, ring(10)):
        times = [
            seconds(
                lambda a=arrivals, t=threshold: ours(a, "geometric(1/9)", t, ("L", "W")), repeats=2
            )
            for threshold in (15, 150, 1500)
        ]
        shown = ", ".join(f"{t:.3g}" for t in times)
        print(
            f"L and W with {len(arrivals[0])} phases at thresholds 15, 150, 1500: {shown} s; last ratio {times[2] / times[1]:.1f}"
        )
    print(
        f"at load 0.999: {seconds(lambda: ours(EXAMPLE, 'geometric(100/999)', 15, ('L', 'W'))):.3g} s"
    )
