"""Whether two expressions are equal on a domain: a counterexample, or a proof."""

__all__: list[str] = []
