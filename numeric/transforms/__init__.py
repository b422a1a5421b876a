"""Roots, Taylor coefficients and inverse Laplace transforms."""

__all__: list[str] = []
