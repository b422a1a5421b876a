"""The stationary weights of a finite irreducible chain. A chain is a row of rates for each state."""

__all__: list[str] = []
