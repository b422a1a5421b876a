"""Reports as text, LaTeX, Markdown, CSV and JSON."""

__all__: list[str] = []
