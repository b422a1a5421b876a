"""Compares each formula with the chain that it is for, by a route that no method uses."""

__all__: list[str] = []
