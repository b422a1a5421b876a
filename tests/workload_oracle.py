"""The D-policy queue as a chain of work, phase and server state, truncated and solved directly."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


def work_in_a_slot(arrivals, service):
    """Entry x is the matrix of chances that x slots of work arrive. ``service`` starts at 0 slots."""
    work, sums = np.zeros((len(arrivals) * len(service), *arrivals[0].shape)), np.ones(1)
    for matrix in arrivals:
        work[: len(sums)] += sums[:, None, None] * matrix
        sums = np.convolve(sums, service)
    return work[: np.flatnonzero(work.max(axis=(1, 2)) > 1e-14)[-1] + 1]


def stationary(arrivals, service, threshold, top):
    """The chances of each level and phase, idle and busy."""
    work, size = work_in_a_slot(arrivals, service), len(arrivals[0])
    levels = np.concatenate([np.arange(threshold + 1), np.arange(1, top + 1)])
    busy = np.arange(levels.size) > threshold
    after = np.minimum((levels - busy)[:, None] + np.arange(len(work)), top)
    target = np.where(
        np.where(busy[:, None], after > 0, after > threshold), threshold + after, after
    )
    source, phases = np.arange(levels.size)[:, None, None, None], np.arange(size)
    rows, columns, chances = np.broadcast_arrays(
        source * size + phases[:, None], target[:, :, None, None] * size + phases, work
    )
    count = levels.size * size
    moves = sparse.coo_array(
        (chances.ravel(), (columns.ravel(), rows.ravel())), (count, count)
    ).tocsc()
    balance = (moves - sparse.eye_array(count)).tocsc()
    found = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel(), "NATURAL"))
    found = (found / found.sum()).reshape(-1, size)
    return found[: threshold + 1], found[threshold + 1 :]


def sojourn_and_idle(arrivals, service, threshold, top):
    """The mean sojourn time and the mean idle period."""
    idle, busy = stationary(arrivals, service, threshold, top)
    work, size = work_in_a_slot(arrivals, service), len(arrivals[0])
    mean = service @ np.arange(len(service))
    rest = np.zeros((threshold + 1 + len(work), size))  # of the idle period, by level and phase
    for level in range(threshold, -1, -1):
        later = np.einsum("xij,xj->i", work[1:], rest[level + 1 : level + len(work)])
        rest[level] = np.linalg.solve(np.eye(size) - work[0], 1 + later)
    total = rate = 0
    sums = np.ones(1)
    for count, matrix in enumerate(arrivals):
        seen = [(np.arange(len(part)) @ part) @ matrix.sum(axis=1) for part in (idle, busy)]
        batches = (idle.sum(axis=0) + busy.sum(axis=0)) @ matrix.sum(axis=1)
        held = sum(
            idle[level]
            @ matrix
            @ (sums[: threshold + 1] @ rest[level : level + min(len(sums), threshold + 1)])
            for level in range(threshold + 1)
        )
        total += count * (sum(seen) + held + batches * mean * (count + 1) / 2)
        rate, sums = rate + count * batches, np.convolve(sums, service)
    return total / rate, idle.sum() / (busy[0] @ arrivals[0].sum(axis=1))
