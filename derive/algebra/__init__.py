"""Exact reasoning: signs, case splits, sums in normal form, and the prover built on them."""

__all__: list[str] = []
