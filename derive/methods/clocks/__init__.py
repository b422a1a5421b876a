"""Chains with clocks and random batches, by the chain that is embedded at the clocks' fresh starts."""

__all__: list[str] = []
