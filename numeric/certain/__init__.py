"""Exact and ball arithmetic: every digit that comes out is certain."""

__all__: list[str] = []
