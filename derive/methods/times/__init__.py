"""First passages, waiting times, and means at a time t."""

__all__: list[str] = []
