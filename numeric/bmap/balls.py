"""The queue in ball arithmetic, and its distributions by a discrete Fourier transform."""

from flint import acb, acb_mat, arb, arb_mat, ctx

from numeric.bmap.cycle import Cycle
from numeric.bmap.first_passage import one_slot_down
from numeric.bmap.matrices import Matrix
from numeric.bmap.service import Service, Trials
from numeric.bmap.transforms import Transforms
from numeric.certain.memo import memo
from numeric.certain.scalars import Number, working_precision
from numeric.errors import OutOfReach

Entries = tuple[tuple[tuple[Number, ...], ...], ...]

_MOST_BITS = 40_000
_FEWEST_NODES = 32
_MICROSECONDS_ALLOWED = 150e6


def require_affordable(cycle: Cycle, passes: float) -> None:
    """``passes`` over the levels of work, at the working precision."""
    service, size = cycle.service, cycle.eye.nrows()
    taps = min(
        service.successes if isinstance(service, Trials) else len(service.atoms),
        cycle.threshold + 1,
    )
    operations = cycle.largest_batch * (size + taps / 2 + cycle.largest_batch / size) * size**2
    each = 0.3 * (1 + (ctx.prec / 600) ** 1.6)
    if (
        ctx.prec > _MOST_BITS
        or passes * (cycle.threshold + 2) * (operations * each + 20) > _MICROSECONDS_ALLOWED
    ):
        raise OutOfReach(
            "it would take more than the work allowed; ask for a smaller state or fewer digits"
        )


@memo(8)
def in_balls(entries: Entries, service: Service, threshold: int, bits: int) -> Transforms:
    size = len(entries[0])
    arrivals = [arb_mat([list(row) for row in matrix]) for matrix in entries]
    eye = arb_mat(size, size, [int(i == j) for i in range(size) for j in range(size)])

    def down() -> Matrix:
        return eye if size == 1 else one_slot_down(arrivals, service, eye)

    cycle = Cycle(arrivals, service, threshold, eye, arb_mat(size, 1, [1] * size), down)
    require_affordable(cycle, 4)
    return Transforms(cycle)


def probability(entries: Entries, service: Service, threshold: int, which: str, state: int) -> arb:
    """``which`` is "departures", "slots" or "sojourn". Nearby states share one transform.

    A probability is Cauchy's integral of the generating function, and the trapezoidal rule on a
    small circle gives all the first ones at once. It fails for a state so high that the nodes cost
    too much. See Abate and Whitt, Numerical Inversion of Probability Generating Functions.

    >>> from flint import fmpq
    >>> arrivals = (((fmpq(3, 4),),), ((fmpq(1, 4),),))
    >>> probability(arrivals, Trials(1, fmpq(1, 2)), 0, "slots", 0).str(6, radius=False)  # 1 - rho
    '0.500000'
    """
    nodes = max(_FEWEST_NODES, 2 ** (2 * state + 1).bit_length())
    tables = _distributions(entries, service, threshold, which == "sojourn", nodes, ctx.prec)
    return tables[which == "slots"][state]


@memo(16)
def _distributions(
    entries: Entries, service: Service, threshold: int, of_time: bool, nodes: int, bits: int
) -> list[list[arb]]:
    """On a circle with radius^nodes = 2^-bits, the later probabilities alias by at most that."""
    # Complex balls are rectangles, which widen by up to half a bit with each level.
    with working_precision(3 * bits // 2 + 32 + threshold // 2):
        queue = in_balls(entries, service, threshold, ctx.prec)
        require_affordable(queue.cycle, 2 * nodes)
        radius, eye = arb(2) ** (arb(-bits) / nodes), acb_mat(queue.cycle.eye)
        values = []
        for j in range(nodes // 2 + 1):
            z = eye * (radius * (acb(2 * j) / nodes).exp_pi_i())
            rows = (
                [queue.sojourn(z)]
                if of_time
                else [seen := queue.at_departures(z), queue.at_any_slot(z, seen)]
            )
            values.append(list(map(queue.cycle.mass, rows)))
        aliasing, tables = arb(0, (arb(2) ** -bits).upper()), []
        for half in zip(*values, strict=True):
            sums = acb.dft([*half, *(value.conjugate() for value in half[-2:0:-1])])
            tables.append(
                [sums[k].real / (nodes * radius**k) + aliasing for k in range(nodes // 2)]
            )
        return tables
