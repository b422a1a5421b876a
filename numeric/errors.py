"""The ways in which an expression can fail to give a number."""


class NumericError(ArithmeticError):
    """No number can be given."""


class Undefined(NumericError):
    """The expression has no real value at this point."""


class Imprecise(NumericError):
    """The working precision cannot decide a sign; a higher one may."""


class OutOfReach(NumericError):
    """The value may exist, but not within the limits on work and precision."""
