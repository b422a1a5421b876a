"""What the rules are written in. These serve arrays; ``machines.py`` has those for single floats."""

from typing import Any

import numpy as np

where, negation, anyof, maximum, minimum = np.where, np.logical_not, np.any, np.maximum, np.minimum
float_exp, float_expm1, float_log, float_sqrt = np.exp, np.expm1, np.log, np.sqrt
float_power, float_floor, float_round, spacing = np.power, np.floor, np.rint, np.spacing
# A longer loop is left to ball arithmetic.
MOST_STEPS = 2_000.0


def pick(table: Any, position: Any) -> Any:
    """The nearest entry, for a position that is outside or no number."""
    return table[np.fmin(np.fmax(position, 0), len(table) - 1).astype(int)]
