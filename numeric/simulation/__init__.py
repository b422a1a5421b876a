"""Simulation of a queue by its rules, many independent runs side by side in arrays."""

__all__: list[str] = []
