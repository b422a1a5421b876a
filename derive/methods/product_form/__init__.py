"""Networks whose law is a product over their stations."""

__all__: list[str] = []
