"""Parameters, the conditions on them, and the values given so far."""

__all__: list[str] = []
