"""The ways in which an expression can fail to give a number."""


class NumericError(ArithmeticError):
    """No number can be given."""


class Undefined(NumericError):
    """The expression has no real value at this point."""


class NoSteadyState(Undefined):
    """A stationary mean was asked of a chain that runs away."""


class Imprecise(NumericError):
    """The working precision cannot decide a sign; a higher one may."""


class OutOfReach(NumericError):
    """The value may exist, but not within the limits on work and precision."""


class NearZero(Imprecise):
    """The ball of the value itself holds 0."""


class MayBeZero(OutOfReach):
    """It does so at the highest precision."""


class FewerDigits(OutOfReach):
    """More precision no longer helps, and only ``reachable`` digits are certain."""

    def __init__(self, reachable: int) -> None:
        count = f"only {reachable} digit{'s' * (reachable != 1)}" if reachable else "no digit"
        super().__init__(f"{count} can be made certain within the work allowed")
        self.reachable = reachable


class Untraceable(Exception):
    """No program in doubles evaluates the expression; ball arithmetic may."""
