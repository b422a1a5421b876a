import re
from fractions import Fraction

# Waiting times and busy periods, some of whose steps are checked in numbers.
TIMES = re.compile(r"^Wq?_|Var_[WB]|service_level|B_star|^E_B$")


def close(value, expected, digits):
    value, expected = (
        Fraction(str(value)),
        Fraction(str(expected)) if isinstance(expected, str) else expected,
    )
    return abs(value - expected) <= abs(expected) * Fraction(1, 10**digits)
