"""Formulas, derivations, domains and the algebra under them. Internal: use ``derive``."""

__all__: list[str] = []
