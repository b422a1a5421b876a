"""Birth-death chains: forward equations, balance, cuts, product form, normalisation, means."""

__all__: list[str] = []
