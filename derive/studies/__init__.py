"""From formulas to decisions: sweeps over ranges, and the best value of a parameter."""

__all__: list[str] = []
