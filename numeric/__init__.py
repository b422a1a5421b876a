"""Expressions and arrays in, numbers out. Internal to queuederive: use ``derive``."""

__all__: list[str] = []
