"""Reads LaTeX as papers write it, by turning it into the plain syntax."""

__all__: list[str] = []
