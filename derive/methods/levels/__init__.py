"""Chains with one unbounded level and finitely many phases."""

__all__: list[str] = []
