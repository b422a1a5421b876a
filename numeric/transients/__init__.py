"""A listed chain at a time t, and its first passages."""

__all__: list[str] = []
