"""Second routes to a number, in plain mpmath. They check results, and their digits are not certain."""

__all__: list[str] = []
