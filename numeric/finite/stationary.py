"""The stationary weights of a chain whose rates are numbers: exact where short, else enclosed."""

from contextlib import suppress

from flint import ctx

from numeric.errors import OutOfReach
from numeric.finite.plan import Rows, plan
from numeric.finite.reduction import reduced_weights
from numeric.scalars import ONE, Number, reciprocal, shortened

_UPDATES_AT_ONCE, _UPDATES_AT_MOST = 200_000, 60_000_000


def stationary_weights(rows: Rows) -> list[Number]:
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
