"""The stationary weights of a chain whose rates are numbers: exact where short, else enclosed."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from flint import ctx

from numeric.certain.scalars import ONE, Number, reciprocal, shortened
from numeric.errors import OutOfReach
from numeric.finite.plan import Progress, Rows, plan
from numeric.finite.reduction import reduced_weights

if TYPE_CHECKING:
    from numeric.finite.links import Links

_UPDATES_AT_ONCE, _UPDATES_AT_MOST, _MOST_STATES_REDUCED = 200_000, 60_000_000, 250_000


def stationary_weights(rows: Rows) -> list[Number]:
    """Solves w Q = 0: by state reduction if that is cheap, else by refinement, else by reduction.

    It fails for a chain that is both too stiff to refine and too large to reduce.

    >>> stationary_weights([{1: ONE}, {0: 3 * ONE}])
    [3, 1]
    """

    with suppress(OutOfReach):
        return _reduced(rows, _UPDATES_AT_ONCE)
    from numeric.finite.links import Links

    return list(_refined(*Links.of(rows), lambda: rows, lambda done, total: None))


def linked_weights(links: "Links", rates: Sequence[Number], progress: Progress) -> Sequence[Number]:
    """The same, for a chain in arrays."""

    def rows() -> Rows:
        return [links.row(source, rates) for source in range(links.size)]

    if len(links.targets) ** 2 <= _UPDATES_AT_ONCE * links.size:
        with suppress(OutOfReach):
            return _reduced(rows(), _UPDATES_AT_ONCE)
    return _refined(links, rates, rows, progress)


def _reduced(rows: Rows, most_updates: float) -> list[Number]:
    return reduced_weights(rows, plan(rows, most_updates), ONE, reciprocal, shortened)[0]


def _refined(
    links: "Links", rates: Sequence[Number], rows: Callable[[], Rows], progress: Progress
) -> Sequence[Number]:
    from numeric.finite.refinement import refined_weights

    try:
        return refined_weights(links, rates, progress)
    except OutOfReach:
        if links.size <= _MOST_STATES_REDUCED:
            with suppress(OutOfReach):
                return _reduced(rows(), _UPDATES_AT_MOST / (1 + ctx.prec / 500) ** 1.5)
        raise
