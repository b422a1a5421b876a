"""A paper's LaTeX source, read and never run."""

__all__: list[str] = []
