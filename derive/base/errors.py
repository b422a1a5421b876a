"""The errors that users meet. Each carries one message that names the cause."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import TypeVar

_MOST_CHOICES = 20
Error = TypeVar("Error", bound="DeriveError")


class DeriveError(Exception):
    """The base of every error that queuederive raises on purpose."""

    _reason = ""
    # The message without the outermost place.
    inside = ""

    @property
    def reason(self) -> str:
        """The message without the places that were put before it."""
        return self._reason or str(self)


class InputError(DeriveError, ValueError):
    """A name, value, expression or file cannot be understood."""


class DomainError(InputError):
    """The values lie outside the model's domain, as for an unstable queue."""


class Unstable(DomainError):
    """The chain has been shown to have no steady state at these values."""


class SeveralClasses(DomainError):
    """The chain may end in one of several closed classes, so its steady state depends on chance."""


class Infinite(DomainError):
    """The measure has been shown to be infinite at these values."""


class Undecided(DomainError):
    """A test that the method needs is inconclusive at these values, and another test may not be."""


class UnknownParameter(InputError):
    """It says which, so that another meaning can be found for the value."""

    name, known = "", frozenset[str]()


class EvaluationError(DeriveError, ArithmeticError):
    """The digits asked for cannot be made certain."""


class Declined(InputError):
    """A method has found, only in the course of its work, that it gives no formula. The next is due."""


class VerificationError(DeriveError):
    """The check of a derivation's step did not pass, or a formula disagrees with its chain."""


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    names = [option for option in known if not option.startswith("_")]
    by_lowercase = {option.lower(): option for option in reversed(names)}
    close = get_close_matches(name.lower()[:100], by_lowercase, n=1, cutoff=0.6)
    if close:
        hint = f"did you mean '{by_lowercase[close[0]]}'?"
    else:
        shown = ", ".join(names[:_MOST_CHOICES]) + ", and more" * (len(names) > _MOST_CHOICES)
        hint = f"the choices are {shown}" if names else "there are none here"
    return InputError(f"unknown {kind} {quoted(name)}; {hint}")


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


@contextmanager
def located(place: str) -> Iterator[None]:
    """Says where an error arose."""
    try:
        yield
    except DeriveError as error:
        if str(error).startswith(f"{place} "):  # only so that the message does not stutter
            raise
        raise prefixed(error, place) from None


def prefixed(error: Error, place: str) -> Error:
    """The same error, with a place before its message."""
    placed = type(error)(f"{place}: {error}")
    vars(placed).update(vars(error), _reason=error.reason, inside=str(error))
    return placed
