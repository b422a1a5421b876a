"""Errors, limits, progress, time limits and the reading of files. No mathematics."""

__all__: list[str] = []
