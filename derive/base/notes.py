"""What a user should know of how the input was read, for whoever shows the result."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def gathered_notes() -> Iterator[list[str]]:
    token = _notes.set(notes := list[str]())
    try:
        yield notes
    finally:
        _notes.reset(token)


def tell(note: str) -> None:
    if (notes := _notes.get()) is not None and note not in notes:
        notes.append(note)
