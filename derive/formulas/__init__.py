"""Models, formulas and derivations: what users hold, and the records behind those."""

__all__: list[str] = []
