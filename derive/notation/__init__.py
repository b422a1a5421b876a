"""The plain syntax, read and written, and LaTeX for one expression."""

__all__: list[str] = []
