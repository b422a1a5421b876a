"""Readers of the files that users write."""

__all__: list[str] = []
