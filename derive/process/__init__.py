"""A chain as its author states it, and the values for which it is one."""

__all__: list[str] = []
