"""Models with a user's own definition: reading it, and choosing its method."""

__all__: list[str] = []
