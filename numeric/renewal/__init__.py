"""The auxiliary renewal function H of Poisson arrivals and a service law, in ball arithmetic.

Every result encloses the true value. Where the work allowed does not reach the working precision,
the ball is merely wider.
"""

__all__: list[str] = []
