"""One package a technique. A method turns a model's definition into checked results."""

__all__: list[str] = []
