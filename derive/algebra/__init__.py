"""Exact algebra on SymPy expressions: signs, cases, polynomials and tidy forms."""

__all__: list[str] = []
