"""Finite chains in which clocks with general laws run."""

__all__: list[str] = []
