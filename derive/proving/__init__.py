"""The prover: sums in normal form, and the tree of cases that ends in a polynomial identity."""

__all__: list[str] = []
