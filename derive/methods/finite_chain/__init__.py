"""Any finite chain: its states are listed, and its balance equations solved by elimination."""

__all__: list[str] = []
