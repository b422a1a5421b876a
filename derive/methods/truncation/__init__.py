"""Numbers for any unbounded chain, by cutting it off ever higher."""

__all__: list[str] = []
