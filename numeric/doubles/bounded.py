"""Float arrays with a bound on their error, as kernels take and give them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

ROUNDOFF = 2.0**-53
UNDERFLOW = 2.0**-1074


@dataclass(frozen=True)
class Bounded:
    value: Any
    error: Any


def bounded(value: Any, whole: bool = False) -> Bounded:
    """A float stands for the decimal that it prints as, so it starts half an ulp uncertain."""
    value = np.asarray(value, dtype=float)
    return Bounded(value, np.float64(0) if whole else ROUNDOFF * abs(value))
