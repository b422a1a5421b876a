"""Chains of levels and phases, by matrix-geometric methods."""

__all__: list[str] = []
