"""Arrays of doubles, each with a bound on its rounding error."""

__all__: list[str] = []
