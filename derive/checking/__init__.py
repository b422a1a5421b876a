"""Claims and their verdicts."""

__all__: list[str] = []
