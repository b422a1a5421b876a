"""Generating functions: balance equations, the kernel, boundary unknowns, moments, probabilities."""

__all__: list[str] = []
