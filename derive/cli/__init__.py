"""The ``derive`` command."""

__all__: list[str] = []
