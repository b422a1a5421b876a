from fractions import Fraction


def close(value, expected, digits):
    value, expected = (
        Fraction(str(value)),
        Fraction(str(expected)) if isinstance(expected, str) else expected,
    )
    return abs(value - expected) <= abs(expected) * Fraction(1, 10**digits)
