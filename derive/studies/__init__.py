"""From formulas to decisions: sweeps, optimisation and simulation."""

__all__: list[str] = []
