"""Probability laws, whose arguments may be symbols."""

__all__: list[str] = []
