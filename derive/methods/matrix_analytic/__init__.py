"""The matrix-analytic method for a discrete-time BMAP/G/1 queue under the D-policy."""

__all__: list[str] = []
