"""The errors that users meet. Each carries one message that names the cause."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_MOST_CHOICES = 20


class DeriveError(Exception):
    """The base of every error that queuederive raises on purpose."""


class InputError(DeriveError, ValueError):
    """A name, value, expression or file cannot be understood."""


class DomainError(InputError):
    """The values lie outside the model's domain, as for an unstable queue."""


class UnknownParameter(InputError):
    """It says which, so that another meaning can be found for the value."""

    name, known = "", frozenset[str]()


class EvaluationError(DeriveError, ArithmeticError):
    """The digits asked for cannot be made certain."""


class VerificationError(DeriveError):
    """The check of a derivation's step did not pass."""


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
        if str(error).startswith(f"{place} "):
            raise
        placed = type(error)(f"{place}: {error}")
        vars(placed).update(vars(error))
        raise placed from None
