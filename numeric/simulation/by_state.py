"""What the simulations of a number present share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from numeric.errors import OutOfReach
from numeric.simulation.engine import Record, Statistic, Tally, mean, ratio, variance

_HIGHEST_STATE = 2**25
# The key of the statistic that takes any function of a state with several variables.
OF_STATE = "_of_state"


class ByState:
    """A function of the state over arrays, worked out only for the states that occur."""

    def __init__(self, function: Callable[[int], float]) -> None:
        self._function, self._known = function, np.full(64, np.nan)

    def __call__(self, states: Any) -> Any:
        if (highest := int(states.max())) >= self._known.size:
            if highest > _HIGHEST_STATE:
                raise OutOfReach(f"the state rose above {_HIGHEST_STATE:,}")
            self._known = np.concatenate([self._known, np.full(highest + 1, np.nan)])
        values = self._known[states]
        if (new := np.isnan(values)).any():
            for state in np.unique(states[new]):
                self._known[state] = self._function(int(state))
            values = self._known[states]
        return values


def first_fall(drift: Callable[[Any], Any], last: float) -> int:
    """The first state from which the number present does not tend to rise: it is often visited."""
    start = 0
    while start <= min(last, _HIGHEST_STATE):
        states = np.arange(start, int(min(start + 16 + start // 4, last)) + 1)
        if (falls := np.flatnonzero(drift(states) <= 0)).size:
            return int(states[falls[0]])
        start = int(states[-1]) + 1
    raise OutOfReach(f"the state rose above {_HIGHEST_STATE:,}")


def time(record: Record) -> Any:
    return record.time


def entered(record: Record) -> Any:
    return record.entered


def present(record: Record) -> Any:
    return record.present


def of_number(servers: float) -> dict[str, Callable[..., Statistic]]:
    """Over a cycle, the area under a count is the time that its customers spent."""

    def waiting(record: Record) -> Any:
        return np.maximum(record.present - servers, 0)

    return {
        "P": lambda n: mean(lambda r: r.present == n, time),
        "P0": lambda: mean(lambda r: r.present == 0, time),
        "P_busy": lambda: mean(lambda r: r.present > 0, time),
        "pgf": lambda z: mean(lambda r: z**r.present, time),
        "L": lambda: mean(present, time),
        "L2": lambda: mean(lambda r: r.present**2, time),
        "Var_L": lambda: variance(present, time),
        "Lq": lambda: mean(waiting, time),
        "W": lambda: ratio(lambda r: r.present * r.time, entered),
        "Wq": lambda: ratio(lambda r: waiting(r) * r.time, entered),
        "lam_eff": lambda: ratio(entered, time),
    }


def of_times(wait: Tally, stay: Tally, weight: Tally) -> dict[str, Callable[..., Statistic]]:
    def law(name: str, of: Tally) -> dict[str, Callable[..., Statistic]]:
        return {
            f"{name}_tail": lambda x: mean(lambda r: of(r) > x, weight),
            f"{name}_star": lambda s: mean(lambda r: np.exp(-s * of(r)), weight),
            f"Var_{name}": lambda: variance(of, weight),
        }

    return law("Wq", wait) | law("W", stay)
