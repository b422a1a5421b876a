"""The stationary weights of a chain whose rates are numbers: exact where short, else enclosed."""

from contextlib import suppress

from flint import ctx

from numeric.certain.scalars import ONE, Number, reciprocal, shortened
from numeric.errors import OutOfReach
from numeric.finite.plan import Rows, plan
from numeric.finite.reduction import reduced_weights

_UPDATES_AT_ONCE, _UPDATES_AT_MOST = 200_000, 60_000_000


def stationary_weights(rows: Rows) -> list[Number]:
    """Solves w Q = 0: by state reduction if that is cheap, else by refinement, else by reduction.

    It fails for a chain that is both too stiff to refine and too large to reduce.

    >>> stationary_weights([{1: ONE}, {0: 3 * ONE}])
    [3, 1]
    """

    def reduced(most_updates: float) -> list[Number]:
        return reduced_weights(rows, plan(rows, most_updates), ONE, reciprocal, shortened)[0]

    with suppress(OutOfReach):
        return reduced(_UPDATES_AT_ONCE)
    from numeric.finite.refinement import refined_weights

    try:
        return refined_weights(rows)
    except OutOfReach as error:
        try:
            return reduced(_UPDATES_AT_MOST / (1 + ctx.prec / 500) ** 1.5)
        except OutOfReach:
            raise error from None
