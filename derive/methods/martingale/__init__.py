"""Martingales of work that drains steadily and jumps at Poisson epochs, and optional stopping."""

__all__: list[str] = []
