"""Rough solutions in doubles of a large chain's balance equations. Nothing here is relied on."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from numeric.errors import OutOfReach
from numeric.finite.plan import Progress

TOO_STIFF = "the chain is too stiff for its size"
# The state whose weight is held, and what solves for the others to about a given tolerance.
Proposal = tuple[int, Callable[[Any, float], Any]]
_WIDEST_FACTORISED, _MOST_ITERATIONS, _ROUNDS = 3_000, 300, 12


def _factorised(matrix: Any, order: str = "MMD_AT_PLUS_A") -> Any:
    try:
        return splu(matrix.tocsc(), order, diag_pivot_thresh=0, options={"SymmetricMode": True})
    except (RuntimeError, MemoryError):
        raise OutOfReach(TOO_STIFF) from None


def _without(matrix: Any, held: int) -> Any:
    free = np.arange(matrix.shape[0]) != held
    return matrix.tocsr()[free][:, free]


def _direct(matrix: Any, progress: Progress) -> Proposal:
    # The weight that is held must be among the largest, or the others would overflow.
    drifted = _factorised(matrix + 1e-11 * sparse.diags_array(matrix.diagonal()))
    held = int(abs(drifted.solve(np.ones(matrix.shape[0]))).argmax())
    del drifted
    progress(1, 3)
    factors = _factorised(_without(matrix, held))
    return held, lambda wanted, tolerance: factors.solve(wanted)


def _iterated(
    apply: Callable[[Any], Any], wanted: Any, tolerance: float, progress: Progress
) -> Any:
    """By BiCGSTAB, which starts afresh where it has broken down. It takes a random first step, as a sparse
    right side makes that certain. See van der Vorst, Bi-CGSTAB: A Fast and Smoothly Converging Variant of Bi-CG."""
    size, enough = len(wanted), max(tolerance * abs(wanted).max(), 1e-12 * np.linalg.norm(wanted))
    operator = LinearOperator((size, size), apply, dtype=float)
    found = np.random.default_rng(0).random(size) * abs(wanted).mean()
    for done in range(_ROUNDS):
        progress(done, _ROUNDS)
        with np.errstate(all="ignore"):
            found, failed = bicgstab(
                operator,
                wanted,
                found,
                rtol=0,
                atol=enough,
                maxiter=_MOST_ITERATIONS * (1 + done // 3),
            )
        if not failed or not np.isfinite(found).all():
            break
    return found


def _iterative(matrix: Any, progress: Progress) -> Proposal:
    """The unknowns are the flows out of the states, so that the diagonal is 1."""
    outflows, size = matrix.diagonal(), matrix.shape[0]
    scaled = (matrix @ sparse.diags_array(1 / outflows)).tocsr()
    law = _iterated(lambda x: scaled @ x + x.mean(), np.ones(size), 0.1, progress)
    held = int(np.nan_to_num(law / outflows).argmax())
    others, speeds = _without(scaled, held), np.delete(outflows, held)
    return (
        held,
        lambda wanted, tolerance: _iterated(others.dot, wanted, tolerance, progress) / speeds,
    )


def proposals(matrix: Any, progress: Progress) -> Iterator[Proposal]:
    """A chain that is at most a plane is factorised. With more dimensions that fills in, and is the last resort."""
    graph = abs(matrix).tocsr()
    # SciPy before 1.15 searches only by indices of 32 bits.
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    depths = csgraph.shortest_path(graph, directed=False, unweighted=True, indices=0)
    width = np.bincount(depths.astype(int)).max()
    if width**2 > 6 * matrix.shape[0]:
        yield _iterative(matrix, progress)
    if width <= _WIDEST_FACTORISED or width**2 <= 6 * matrix.shape[0]:
        yield _direct(matrix, progress)
