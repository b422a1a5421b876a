"""Times rivals side by side, so that their ratio means something on any machine."""

import time
from collections.abc import Callable


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    timings = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        timings.append(time.perf_counter() - start)
    return min(timings)


def report(task: str, ours: float, rival: str, theirs: float) -> None:
    print(f"{task}: {ours:.3g} s; {rival}: {theirs:.3g} s; speed-up {theirs / ours:.3g}")
