"""Renewal equations for Poisson arrivals and a general service law, solved by transforms."""

__all__: list[str] = []
