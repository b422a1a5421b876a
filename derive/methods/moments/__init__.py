"""Means from the identities that the generator gives."""

__all__: list[str] = []
